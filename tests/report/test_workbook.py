import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

from bayesauction.report import workbook as writer
from bayesauction.report.page import Finding, Report


def opened(tables, text=None):
    return openpyxl.load_workbook(io.BytesIO(writer.workbook(text or {"Findings": ["None."]}, tables)))


def test_the_findings_come_first_and_each_table_reads_back_whole():
    table = pd.DataFrame(
        {
            "auction": ["007", "8"],
            "value": [1234567.891, np.nan],
            "markup": [0.05123, 0.2],
            "upper": [0.06, 0.3],
            "bids": [3, 4],
            "won": pd.array([True, None]),
            "date": pd.to_datetime(["2024-03-01", None]),
        }
    )
    files = Report("Sales", "2 bids", [Finding("5%", "Markups were 5%.")]).files({"values.csv": table, "fit.nc": b""})
    book = openpyxl.load_workbook(io.BytesIO(files["results.xlsx"]))
    assert book.sheetnames == ["Findings", "values"]
    assert [cell.value for cell in book["Findings"]["A"] if cell.value][2:] == ["Findings", "Markups were 5%."]
    assert list(book["values"].values) == [
        tuple(table),
        ("007", 1234567.891, 0.05123, 0.06, 3, True, pd.Timestamp("2024-03-01")),
        ("8", None, 0.2, 0.3, 4, None, None),
    ]
    assert [cell.number_format for cell in book["values"][2][:5]] == ["@", "#,##0", "#,##0.00%", "#,##0.00%", "#,##0"]


@pytest.mark.parametrize("text", ["=1+1", "+1", "@SUM(A1)", "#N/A", "1e5", "a\x00b\x1b", "_x0041_", "入札\ud800"])
def test_text_stays_text(text):
    column = pd.Index([text], dtype=object)
    book = opened({"table": pd.DataFrame([[text]], columns=column, dtype=object)}, {text: [text]})
    cells = [*book["Findings"]["A"][:2], *book["table"]["A"]]
    assert [(cell.data_type, unescape(cell.value)) for cell in cells] == [("s", text)] * 4


def test_a_table_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(writer, "MOST_ROWS", 2)
    book = opened({"values.csv": pd.DataFrame({"bid": [1.0, np.inf, 3.0]})})
    assert list(book["values"].values) == [("bid",), (1,), ("inf",)]
    assert "first 2 of 3 rows. values.csv has them all" in str(list(book["Findings"].values))
