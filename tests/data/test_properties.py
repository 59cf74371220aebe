"""What must hold for any table. Hypothesis draws the same examples on every run."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from bayesauction import InputError, read_auctions
from bayesauction.data.formula.design import design_matrix
from bayesauction.data.storage import from_json, to_json

quick = settings(
    max_examples=40, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

ROWS = st.tuples(
    st.sampled_from(["1", "2", "10", "b"]),
    st.sampled_from([np.nan, 0.0, 1.0, 2.0]) | st.floats(2, 1e10),
    st.sampled_from(["", "x", "y", "z"]),
    st.sampled_from([np.nan, 0.1, 0.2, 0.7]),
    st.sampled_from([None, "oak", "elm"]),
)
TABLES = st.lists(ROWS, min_size=2, max_size=12).map(
    lambda rows: pd.DataFrame(rows, columns=["auction", "bid", "firm", "size", "species"])
)
OPTIONS = st.fixed_dictionaries(
    {"observed": st.sampled_from(["all", "top-two", "winner"]), "procurement": st.booleans()},
    optional={
        "bidder_id": st.just("firm"),
        "reserve": st.just(2),
        "count": st.integers(1, 3),
        "potential": st.just(4),
        "min_bids": st.integers(0, 2),
    },
)


def read_or_discard(table, options):
    try:
        return read_auctions(table, **options)
    except InputError:
        assume(False)


@pytest.mark.slow
@quick
@given(TABLES, OPTIONS)
def test_no_row_vanishes_and_counts_agree_with_rows(table, options):
    auctions = read_or_discard(table, options)
    rows, counts = auctions.rows, auctions.counts
    assert rows["auction"].tolist() == table["auction"].tolist()
    assert (rows["used"] | (rows["note"] != "")).all()
    assert (auctions.bids > 0).all()
    assert (auctions.bid_auction >= 0).all()
    most = {"all": np.inf, "top-two": 2, "winner": 1}[auctions.observed]
    assert (auctions.recorded == np.where(counts < 0, most, np.minimum(counts, most))).all()
    assert (counts[counts >= 0] >= auctions.min_bids).all()


@pytest.mark.slow
@quick
@given(TABLES, OPTIONS, st.integers(0, 99))
def test_neither_row_order_nor_storage_changes_anything(table, options, seed):
    auctions = read_or_discard(table, options)
    shuffled = read_auctions(table.sample(frac=1, random_state=seed), **options)
    stored = from_json(to_json(auctions))
    pd.testing.assert_frame_equal(stored.rows, auctions.rows, check_exact=True)
    for other in (shuffled, stored):
        assert (other.fingerprint, other.min_bids) == (auctions.fingerprint, auctions.min_bids)
        pd.testing.assert_frame_equal(other.table, auctions.table, check_exact=True)
        pd.testing.assert_frame_equal(other.covariates, auctions.covariates, check_exact=True)


@quick
@given(
    cents=st.lists(st.integers(1, 10**13), min_size=1, max_size=4),
    marks=st.sampled_from([("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\u00a0", ",")]),
    money=st.sampled_from(["{}", "${}", "{} €", "CHF {}"]),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_amounts_are_read_back_however_they_are_written(read_text, cents, marks, money, delimiter, encoding):
    style = str.maketrans(dict(zip(",.", marks, strict=True)))
    written = [money.format(f"{amount / 100:,.2f}".translate(style)) for amount in cents]
    text = pd.DataFrame({"auction": "a", "bid": written}).to_csv(index=False, sep=delimiter)
    assert read_text(text, encoding).rows["bid"].tolist() == [amount / 100 for amount in cents]


@quick
@given(st.lists(st.sampled_from([*'12,,\n\n\n;." -é#\t', "1,5\n", "Total", "bid", "NA"]), max_size=16))
def test_any_text_is_read_or_refused_with_its_name(read_text, pieces):
    try:
        assert len(read_text("auction,bid\n" + "".join(pieces)).bids) > 0
    except InputError as error:
        assert str(error).startswith("bids.csv: ")


@quick
@given(st.lists(st.sampled_from([*"+-*:/()^`{}1.' ", "volume", "species", "log(", "C(", "+forest"]), max_size=7))
def test_any_formula_gives_independent_columns_or_is_refused(sales, pieces):
    try:
        design = design_matrix(read_auctions(sales), "".join(pieces))
    except InputError as error:
        assert "formula" in str(error) or str(error).startswith("the table: ")
    else:
        assert np.linalg.matrix_rank(np.column_stack([np.ones(6), design.matrix])) == len(design.names) + 1
