import io
import subprocess
import sys

import pandas as pd
import pytest

from bayesauction.cli.main import main


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "bids.csv"
    path.write_text("Job,Firm,Offer,Cap,reserve\n02,=A1,9,10,x\n01,B,8,10,y\n02,C,11,10,x\n01,C,7,10,y\n")
    return str(path)


FLAGS = ["--auction", "job", "--bidder-id", "firm", "--reserve", "cap", "--procurement"]


def test_inspect_says_what_was_read_and_set_aside(file, capsys):
    assert main(["inspect", file, *FLAGS]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("bids.csv: 3 bids in 2 auctions")
    assert "a bid above the ceiling: 1 row (first: line 4)" in printed


def test_the_table_as_read_keeps_every_row_in_place(file, capsys):
    assert main(["inspect", file, *FLAGS, "--csv"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), dtype={"auction": str})
    assert table.columns.tolist()[:2] == ["auction", "bid"]
    assert table["auction"].tolist() == ["02", "01", "02", "01"]
    assert table["used"].tolist() == [True, True, False, True]
    assert table["bidder"][0] == "'=A1"
    assert table["reserve"].tolist() == [10] * 4


def test_bad_input_gets_a_message_and_status_2(tmp_path, capsys):
    assert main(["inspect", str(tmp_path / "absent.csv")]) == 2
    assert "absent.csv: No such file" in capsys.readouterr().err


def test_inspect_imports_nothing_slow(file):
    script = (
        f"import sys; from bayesauction.cli.main import main; main({['inspect', file, *FLAGS]!r}); "
        "print({'pymc', 'pytensor', 'numba', 'matplotlib', 'arviz'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines()[-1] == "set()"
