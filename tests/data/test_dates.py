"""Dates as people write them, and dates and factors in formulas."""

import numpy as np
import pandas as pd
import pytest

from bayesauction import InputError, read_auctions
from bayesauction.data.formula.design import Design, design_matrix, usable_for
from bayesauction.data.storage import from_json, to_json

DAYS = ["2024-03-14", "2023-02-01", "2021-12-05"]


def table(cells):
    return pd.DataFrame({"auction": range(len(cells)), "bid": 5.5, "held": cells})


@pytest.mark.parametrize(
    "cells",
    [
        DAYS,
        pd.to_datetime(DAYS),
        ["2024-03-14T23:30:00-05:00", "2023-02-01 00:10:00+09:00", "2021/12/5"],
        ["14/03/2024", "1/2/2023", "05/12/2021"],
        ["3/14/2024 2:00 PM", "2/1/2023 9:00 AM", "12/5/2021"],
        ["14.03.24", "01.02.23", "05.12.21"],
        ["24/03/14", "23/02/01", "21/12/05"],
        ["March 14, 2024", "Wed 1st Feb 2023", "05-Dec-21"],
        ["14. März 2024", "1 de febrero de 2023", "5 déc. 2021"],
        ["2024年3月14日", "2023년 2월 1일", "5 декабря 2021"],
        [20240314, 20230201, 20211205],
        [45365, 44958, 44535],
    ],
    ids=lambda cells: ascii(cells[0]),
)
def test_dates_are_read_however_they_are_written(cells):
    order = "ymd" if cells[0] == "24/03/14" else None
    auctions = read_auctions(table(cells), date="held", date_order=order)
    assert auctions.dates.astype(str).tolist() == DAYS
    assert from_json(to_json(auctions)).take([2, 0]).dates.astype(str).tolist() == [DAYS[2], DAYS[0]]


def test_where_day_and_month_are_in_doubt_the_user_is_asked():
    frame = table(["02/02/2024", "03/04/2024", None])
    with pytest.raises(InputError, match=r"(?s)'03/04/2024' \(row 1\) could be 2024-04-03 or 2024-03-04.*--date-order"):
        read_auctions(frame, date="held")
    with pytest.raises(InputError, match="--date-order"):
        usable_for(read_auctions(frame), "held")
    assert read_auctions(frame, date="held", date_order="mdy").dates.astype(str).tolist()[1:] == ["2024-03-04", "NaT"]


@pytest.mark.parametrize("cells", [["14/03/2024", "03/15/2024"], ["2024-02-30"], ["soon"], ["14 March"], [17]])
def test_what_is_no_date_is_refused(cells):
    with pytest.raises(InputError, match="should hold dates"):
        read_auctions(table(cells), date="held")


def test_an_auction_is_held_on_the_day_of_its_last_bid():
    assert read_auctions(table(DAYS).assign(auction=1, bid=[1.5, 2, 3]), date="held").dates.astype(str) == DAYS[0]
    assert read_auctions(table(DAYS)).dates is None


@pytest.mark.parametrize(
    ("cells", "options"),
    [(["01/07/2020", "31/12/2021", "01/01/2024"], {}), ([20200701, 20211231, 20240101], {"date": "held"})],
)
def test_a_date_is_a_trend_in_years_for_new_auctions_too(cells, options):
    auctions = from_json(to_json(read_auctions(table(cells), **options)))
    design = design_matrix(auctions, 'held + I(held >= "2021-12-31")')
    np.testing.assert_allclose(design.matrix, [[2020.5, 0], [2022, 1], [2024, 1]], atol=0.005, rtol=0)
    new = Design.from_state(design.to_state(), design.matrix).for_new(pd.DataFrame({"held": ["1 July 2030", 20300701]}))
    np.testing.assert_allclose(new, [[2030.5, 1]] * 2, atol=0.005, rtol=0)
    assert design_matrix(auctions, "C(held)").for_new(table(cells)).tolist() == [[0, 0], [1, 0], [0, 1]]


def test_the_numbers_of_items_are_no_dates():
    assert design_matrix(read_auctions(table(["1.13.10", "2.14.11"])), "held").names == ("held[T.2.14.11]",)
