"""Archives, the files of statistical programs, text without commas or names, and many files at once."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from threading import Event, Semaphore

import numpy as np
import pandas as pd
import pytest
import rdata
from scipy.io import savemat

from bayesauction import InputError, read_auctions
from bayesauction.cli.main import main
from bayesauction.data.files import opening
from bayesauction.data.formula.design import design_matrix
from bayesauction.data.rows.reading import read_row_columns
from bayesauction.data.storage import from_json, to_json

CSV = b"auction,bid\n1,10.5\n1,12\n2,7\n2,8.25\n"
FRAME = pd.read_csv(io.BytesIO(CSV))
BIDS = [12, 10.5, 8.25, 7]


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def matlab(variables):
    savemat(stream := io.BytesIO(), variables, do_compression=True)
    return stream.getvalue()


@pytest.fixture
def read_bytes(tmp_path):
    def read(content, **options):
        (tmp_path / "bids").write_bytes(content)
        return read_auctions(tmp_path / "bids", **options)

    return read


PACKED = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped({"d/bids.csv": content, "README.txt": "Hello", "__MACOSX/._bids.csv": "\0"}),
    "gzip in zip": lambda content: zipped({"bids.csv.gz": gzip.compress(content)}),
}


@pytest.mark.parametrize("pack", PACKED)
def test_a_packed_file_is_read_within_the_limit_and_refused_past_it(read_bytes, monkeypatch, pack):
    assert read_bytes(PACKED[pack](CSV)).bids.tolist() == BIDS
    monkeypatch.setattr("bayesauction.data.limits.MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match=r"unpacks to more than 0\.001 MB"):
        read_bytes(PACKED[pack](CSV + b"3,1\n" * 500))


def test_the_limit_holds_inside_a_matlab_file(read_bytes, monkeypatch):
    monkeypatch.setattr("bayesauction.data.limits.MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_bytes(matlab({"bids": np.ones((500, 2))}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CSV)[:-9], "compressed file"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))), "packed more than 3 times"),
        (zipped({"a.pdf": "x", "b.png": "y"}), "none of its files is a table"),
        (b"RDX3\nX\n\0\0", "an R file"),
        (b"MATLAB 7.3 MAT-file", "version 7.3"),
        (matlab({"x": 1}), "a MATLAB file with no data frame"),
        (matlab({"m": np.array([[1, 2, 3.5], [1, 5, 4.5]])}), "(?s)MATLAB.*--auction 1 --bid 3"),
    ],
    ids=range(7),
)
def test_an_unusable_file_is_refused_by_its_format(read_bytes, content, message):
    with pytest.raises(InputError, match=message):
        read_bytes(content)


COLUMNS = {name: FRAME[name].to_numpy() for name in FRAME}


@pytest.mark.parametrize("variables", [COLUMNS, {"data": COLUMNS, "n": 4}, {"data": FRAME.to_records(index=False)}])
def test_matlab_vectors_and_structures_are_tables(read_bytes, variables):
    assert read_bytes(matlab(variables)).bids.tolist() == BIDS


@pytest.mark.filterwarnings("error")
def test_an_r_workspace_gives_the_frame_with_bids_or_the_one_named(tmp_path):
    kinds = pd.Categorical(["Île", "Île", "Süd", "Süd"])
    rdata.write_rda(tmp_path / "w.RData", {"other": FRAME.set_axis(["x", "y"], axis=1), "sales": FRAME.assign(k=kinds)})
    auctions = read_auctions(tmp_path / "w.RData")
    assert (auctions.bids.tolist(), auctions.covariates["k"].tolist()) == (BIDS, ["Île", "Süd"])
    assert read_auctions(tmp_path / "w.RData", sheet="other", auction="x", bid="y").bids.tolist() == BIDS


@pytest.mark.parametrize(
    "text",
    [
        "  bid   auction\n 10.5  1\n 12\t 1\n  7    2\n  8.25 2  \n",
        "# auction bid\n1 10.5\n1 12\n2 7\n2 8.25\n",
        '"auction" "firm" "bid"\n"1" 1 "A, Inc" 10.5\n"2" 1 "B Ltd" 12\n"3" 2 "A, Inc" 7\n"4" 2 NA 8.25\n',
        "Auktion Gebot\n1 10,5\n1 12,0\n2 7,0\n2 8,25\n",
        "Results of 2024\n\nauction bid\n1 10.5\n1 12\n2 7\n2 8.25\n",
    ],
    ids=range(5),
)
def test_columns_may_be_separated_by_spaces(read_text, text):
    assert read_text(text).bids.tolist() == BIDS


def test_spaces_separate_nothing_in_a_single_column_and_hide_no_empty_cell(read_text):
    assert read_text("final price\n1 200\n3 400\n", observed="winner").bids.tolist() == [1200, 3400]
    with pytest.raises(InputError, match="write NA"):
        read_text("auction reserve bid\n1 5 9\n1   8\n2 5 7\n")


@pytest.mark.parametrize(
    ("text", "auction", "bid"),
    [
        ("wren;10,5;A\npike;12;A\nmoss;7;B\nfern;8,25;B\n", 3, 2),
        ("Export\n12\tA\t2024-01-05\n10.5\tA\t2024-01-05\n7\tB\t2024-02-01\n8.25\tB\t2024-02-01\n", "2", "1"),
        ("1,12,Sale\n1,10.5,Sale\n2,7,Sale\n2,8.25,Sale\n", "column 1", "column 2"),
        ("A,,12,10.5\nB,,7,8.25\n", "1", "3-4"),
    ],
    ids=range(4),
)
def test_columns_without_a_header_go_by_position(read_text, text, auction, bid):
    auctions = read_text(text, auction=auction, bid=bid)
    assert (auctions.bids.tolist(), auctions.warnings) == (BIDS, ())


def test_a_header_of_numbers_is_doubted_until_the_user_settles_it(read_text):
    text = "name,2019,2020\nA,5,6\nB,7,8\n"
    assert "--no-header" in read_text(text, auction="name", bid="2019,2020").warnings[0]
    assert read_text(text, auction="name", bid="2019,2020", header=True).warnings == ()
    assert len(read_text(text, auction=1, bid=[2, 3], header=False)) == 3


def test_a_number_that_could_be_a_position_is_doubted(read_text):
    text = "1,10.5,4\n1,12,4\n"
    assert "'column 3'" in read_text(text, reserve="3", auction=1, bid=2).warnings[0]
    assert read_text(text, reserve="column 3", auction=1, bid=2).reserve.tolist() == [4]


@pytest.mark.parametrize("written", ["KES 1,200.50", "1.200,50 DEM", "XOF1,200.50", "1200.5NGN"])
def test_any_currency_code_is_read_and_no_other_word(read_text, written):
    auctions = read_text(f"auction\tbid\tlist\n1\t{written}\tTOP10\n")
    assert (auctions.bids.tolist(), auctions.covariates["list"].tolist()) == ([1200.5], ["TOP10"])


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "job 2.csv").write_text("Roof\nBidder,Price\nGorse,10.5\nHeath,12\nAverage,11.25\n")
    (tmp_path / "job 10.csv").write_text("PRICE;bidder\n7;Gorse\n8,25;Ivy\n")
    (tmp_path / "plan.pdf").write_text("%PDF")
    return tmp_path


@pytest.mark.parametrize("form", ["folder", "pattern", "list", "zip"])
def test_files_of_one_auction_each_are_read_together(folder, form):
    files = sorted(folder.glob("*.csv"))
    if form == "zip":
        (folder / "all.zip").write_bytes(zipped({path.name: path.read_bytes() for path in files}))
    source = {"folder": folder, "pattern": folder / "job*.csv", "list": [*files, files[0]], "zip": folder / "all.zip"}
    auctions = read_auctions(source[form])
    assert (auctions.table.index.tolist(), auctions.bids.tolist()) == (["job 2", "job 10"], BIDS)


def test_the_command_line_takes_several_files_and_guards_each(folder, capsys):
    assert main(["inspect", *map(str, folder.glob("*.csv"))]) == 0
    assert "4 bids in 2 auctions" in capsys.readouterr().out
    files = [folder / "job 2.csv", (folder / "job 10.csv").rename(folder / "values.csv")]
    assert main(["estimate", "gpv", *map(str, files), "--out", str(folder)]) == 2
    assert "would be replaced" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [("Bidder,Cost\nA,5\n", "'job 3.csv' has no column 'Price'"), ("Bidder,Price\nA,5k\n", "line 2 of 'job 3.csv'")],
)
def test_a_fault_in_one_of_many_files_names_that_file(folder, text, message):
    (folder / "job 3.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_auctions(folder, bid="Price")


def test_one_files_decimal_mark_does_not_settle_anothers(folder):
    (folder / "job 10.csv").write_text("Price;Bidder\n7.000;Gorse\n8.250;Ivy\n")
    with pytest.raises(InputError, match=r"job 10\.csv.*ambiguous"):
        read_auctions(folder)


def test_columns_by_row_line_up_with_the_rows_of_many_files(folder):
    firms = read_row_columns(folder, "bidder", "--traits", {})["Bidder"]
    pairs = zip(firms, read_auctions(folder).rows["bid"], strict=True)
    assert list(pairs) == [("Gorse", 10.5), ("Heath", 12), ("Gorse", 7), ("Ivy", 8.25)]


def test_ids_that_restart_in_each_file_are_noticed(tmp_path):
    for year in ("2023", "2024"):
        (tmp_path / f"{year}.csv").write_bytes(CSV)
    assert "--auction file,auction" in read_auctions(tmp_path).warnings[0]
    apart = read_auctions(tmp_path, auction="file,auction")
    assert (apart.bids.tolist(), apart.warnings) == (BIDS * 2, ())


def test_sheets_of_one_auction_each_are_read_together(tmp_path):
    with pd.ExcelWriter(tmp_path / "bids.xlsx") as book:
        for name, rows in FRAME.groupby("auction"):
            rows[["bid"]].assign(firm=["A", "B"]).to_excel(book, sheet_name=f"Lot {name}", index=False)
        pd.DataFrame().to_excel(book, sheet_name="Empty")
    for sheet in ("*", "lot*", "Lot 1,Lot 2"):
        auctions = read_auctions(tmp_path / "bids.xlsx", sheet=sheet)
        assert (auctions.table.index.tolist(), auctions.bids.tolist()) == (["Lot 1", "Lot 2"], BIDS)


def test_a_table_too_large_for_memory_is_refused_before_it_is_split(read_text, monkeypatch):
    monkeypatch.setattr("bayesauction.data.limits._room", lambda: 60_000_000)
    with pytest.raises(InputError, match="may use only 60 MB"):
        read_text("auction,bid\n" + "1,5\n" * 300_000)


def test_running_out_of_memory_is_no_traceback(read_text, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("bayesauction.data.rows.reading.typed_columns", exhausted)
    with pytest.raises(InputError, match="not enough memory"):
        read_text(CSV.decode())


@pytest.mark.parametrize("form", ["frame", "parquet", "rds", "stata", "two files"])
def test_categories_with_numbers_for_labels_are_no_slope(tmp_path, form):
    frame = pd.DataFrame({"auction": range(3), "bid": 5.5, "zone": pd.Categorical(["10", "2", "7"])})
    source = frame.astype({"zone": int}).astype({"zone": "category"}) if form == "frame" else tmp_path
    if form == "rds":
        rdata.write_rds(tmp_path / "a.rds", frame)
    elif form == "stata":
        frame.to_stata(tmp_path / "a.dta", write_index=False)
    for number, part in enumerate([frame[:1], frame[1:]] if form == "two files" else [frame] * (form == "parquet")):
        part.to_parquet(tmp_path / f"{number}.parquet")
    auctions = read_auctions(source)
    for each in (auctions, from_json(to_json(auctions))):
        assert design_matrix(each, "zone").names == ("zone[T.7]", "zone[T.10]")
        assert design_matrix(each, "log(zone)").matrix[:, 0] == pytest.approx(np.log([10, 2, 7]))


def test_stata_codes_that_share_a_label_stay_categories(tmp_path):
    frame = pd.DataFrame({"auction": range(3), "bid": [1.0, 2, 3], "kind": [1, 2, 3], "area": [1, 2, 2]})
    labels = {"kind": {1: "Oak", 2: "Other", 3: "Other"}, "area": {1: "North", 2: "South"}}
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    auctions = read_auctions(tmp_path / "a.dta")
    assert auctions.covariates.to_dict("list") == {
        "kind": ["Oak", "Other (1)", "Other (2)"],
        "area": ["North", "South", "South"],
    }
    assert auctions.bids.tolist() == [1, 2, 3]


@pytest.mark.filterwarnings("error")
def test_an_r_file_is_read_in_the_encoding_that_it_declares(tmp_path):
    rdata.write_rds(tmp_path / "a.rds", FRAME.assign(town=pd.Categorical(["Lodz"] * 4)), compression=None)
    utf8, native = (tmp_path / "a.rds").read_bytes(), b"\0\0\0\x09\0\0\0\x04" + "Łódź".encode("cp1250")
    content = utf8.replace(b"\0\0\0\x05UTF-8", b"\0\0\0\x06CP1250")
    (tmp_path / "a.rds").write_bytes(re.sub(b"(?s)...\x09\0\0\0\x04Lodz", lambda _: native, content))
    assert read_auctions(tmp_path / "a.rds").covariates["town"].tolist() == ["Łódź"] * 2


def test_reading_in_threads_leaves_warnings_on(tmp_path, monkeypatch):
    """The second reader starts while the first is at work, and ends after it."""
    (tmp_path / "a.gz").write_bytes(gzip.compress(CSV))
    unpack, arrived, resume = opening.decompressed, Semaphore(0), []

    def held(*arguments):
        resume.append(gate := Event())
        arrived.release()
        gate.wait(10)
        return unpack(*arguments)

    monkeypatch.setattr(opening, "decompressed", held)
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        readers = [(pool.submit(read_auctions, tmp_path / "a.gz"), arrived.acquire(timeout=10))[0] for _ in range(2)]
        for gate, reader in zip(resume, readers, strict=True):
            gate.set()
            assert reader.result().bids.tolist() == BIDS
    assert warnings.filters == before
