import csv
import io
import os

import pandas as pd
import pytest

from bayesauction import InputError
from bayesauction.data.writing import csv_text, write_file

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")


def test_text_is_no_formula_and_numbers_stay_numbers():
    risky = ["=1+1", "+1", "-x", "@x", "\tx", "\rx"]
    harmless = ["a\r=1", 'a "b"\r\nc', "Île"]
    text = csv_text(pd.DataFrame({"=name": risky + harmless, "value": -1.5}))
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    assert header == ["'=name", "value"]
    assert rows == [[text, "-1.5"] for text in [f"'{text}" for text in risky] + harmless]


def test_a_folder_is_not_replaced_by_a_file(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        write_file(tmp_path, "new")


@posix_only
def test_saving_through_a_link_keeps_it_and_the_mode_of_its_file(tmp_path):
    (real := tmp_path / "summary.csv").write_text("old")
    real.chmod(0o600)
    (link := tmp_path / "link.csv").symlink_to("summary.csv")
    write_file(link, "new")
    assert (real.read_text(), real.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o600, True)
    assert set(tmp_path.iterdir()) == {real, link}


@posix_only
def test_a_pipe_is_written_into(tmp_path):
    os.mkfifo(pipe := tmp_path / "summary.csv")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_file(pipe, "new")
    assert (os.read(reader, 9), pipe.is_fifo()) == (b"new", True)
    os.close(reader)
