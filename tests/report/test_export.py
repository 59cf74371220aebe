import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import bayesauction as ba
from tests.report.unsampled import as_converged, results_for

TABLE = pd.DataFrame(
    {
        "parameter": ["median_value", "skew"],
        "mean": [1234567.8, -0.012345],
        "lower": [1.1e6, np.nan],
        "upper": [1.4e6, 0.5],
        "r_hat": [1.0, 1.01234],
    }
)


def test_latex_has_readable_labels_unless_told_otherwise():
    assert ba.to_latex(TABLE, labels={"skew": "Skewness"}).splitlines() == [
        r"\begin{tabular}{lrrrr}",
        r"\toprule",
        r"Parameter & Mean & Lower & Upper & R-hat \\",
        r"\midrule",
        r"Median value & 1,234,568 & 1,100,000 & 1,400,000 & 1.000 \\",
        r"Skewness & $-$0.0123 &  & 0.500 & 1.012 \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]
    assert r"upper & r\_hat \\" in ba.to_latex(TABLE, labels=False)
    shares = pd.DataFrame({"bids": [2], "markup": [0.1234], "lower": [0.1], "upper": [0.15]})
    assert r"Markup (\%) & Lower (\%)" in ba.to_latex(shares) and r"2 & 12.3 & 10.0 & 15.0 \\" in ba.to_latex(shares)


def test_fits_are_columns_with_each_interval_beneath_its_mean():
    fits = {"Plain": ba.Fit(as_converged(results_for("procurement"))), "Entry": ba.Fit(results_for("entry"))}
    rows = ["median_value", "median_markup", "entry_cost"]
    text = ba.to_latex(fits, rows=rows, caption="Costs & markups", label="tab:costs", notes="Simulated.")
    cells = [line.removesuffix(r" \\").split(" & ") for line in text.splitlines() if line.endswith(r"\\")]
    assert [row[0] for row in cells[1::2]] == ["Median cost", r"Median markup (\%)", "Entry cost", "Auctions"]
    mean, *ends = 100 * fits["Entry"].summary().set_index("parameter").loc["median_markup", ["mean", "lower", "upper"]]
    assert list(map(float, re.findall(r"[\d.]+", f"{cells[3][2]} {cells[4][2]}"))) == pytest.approx([mean, *ends], 0.01)
    assert (cells[0], cells[5][1], cells[6][1]) == (["", "Plain", "Entry"], "", "")
    assert "\\caption{Costs \\& markups}\n\\label{tab:costs}" in text
    assert r"90\% credible intervals in brackets. The fit in the column Entry has not converged. Simulated." in text
    for wrong, cause in [
        ({"rows": "sigmma"}, "no fit has 'sigmma'"),
        ({"label": "a}b", "caption": "c"}, "label"),
        ({"caption": 3}, "Give text"),
    ]:
        with pytest.raises(ba.InputError, match=cause):
            ba.to_latex(fits, **wrong)


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="there is no pdflatex on PATH")
def test_latex_compiles_whatever_the_text(tmp_path):
    text = r"[1cm] 50% $5 & #2 \oops{ ^~_"
    tables = [ba.to_latex({text: ba.Fit(results_for("covariates"))}, caption=text, label="tab:a_b", notes=text)]
    tables.append(ba.to_latex(pd.DataFrame({text: [text], "markup": [-1e-9]})))
    body = "\n".join([r"\documentclass{article}\usepackage{booktabs}\begin{document}", *tables, r"\end{document}"])
    (tmp_path / "paper.tex").write_text(body)
    run = subprocess.run(["pdflatex", "-halt-on-error", "-draftmode", "paper"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout[-600:]


def test_markdown():
    assert ba.to_markdown(TABLE[["parameter", "mean"]], digits=2).splitlines() == [
        "| parameter    |      mean |",
        "| ------------ | --------: |",
        "| median_value | 1,234,568 |",
        "| skew         |    -0.012 |",
    ]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("50% of $5 & #2", r"50\% of \$5 \& \#2"),
        ("[1cm]*^~", r"{[}1cm{]}{*}\textasciicircum{}\textasciitilde{}"),
        ("two\n\nlines --flag", "two lines -{}-flag"),
    ],
)
def test_text_stays_text_in_latex(text, latex):
    lines = ba.to_latex(pd.DataFrame({text: [text]})).splitlines()
    assert lines[2] == lines[4] == latex + r" \\"


@pytest.mark.parametrize("text", ["a|b", "<b>&amp;</b>", "![x](y) `z`", "_a_ *b* __c__ d_e", "ends in \\", r"a\|b"])
def test_text_stays_text_in_markdown(text):
    tokens = MarkdownIt().enable("table").parse(ba.to_markdown(pd.DataFrame({text: [text], "n": [1]})))
    cells = [[(part.type, part.content) for part in token.children] for token in tokens if token.type == "inline"]
    assert cells == [[("text", text)], [("text", "n")], [("text", text)], [("text", "1")]]


def test_a_narrow_interval_gets_the_digits_that_show_it():
    table = pd.DataFrame({"mean": [4.60186], "lower": [4.60112], "upper": [4.60261]})
    assert r"4.6019 & 4.6011 & 4.6026 \\" in ba.to_latex(table)


def test_a_meaningful_index_is_kept_and_row_numbers_are_not():
    assert ba.to_latex(TABLE.set_index("parameter")) == ba.to_latex(TABLE)
    assert ba.to_latex(TABLE.set_axis([7, 3])) == ba.to_latex(TABLE)


def test_a_table_with_no_rows_keeps_its_headings():
    assert len(ba.to_markdown(TABLE.iloc[:0]).splitlines()) == 2


@pytest.mark.parametrize("export", [ba.to_latex, ba.to_markdown])
def test_bad_arguments_are_refused(export):
    for arguments, cause in [
        ((TABLE["mean"],), "not a Series"),
        ((TABLE, 0), "digits is 0"),
        ((TABLE[[]],), "no columns"),
    ]:
        with pytest.raises(ba.InputError, match=cause):
            export(*arguments)
