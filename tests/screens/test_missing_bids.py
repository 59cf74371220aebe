import numpy as np
import pandas as pd
import pytest

import bayesauction as ba
from bayesauction.checks.missing_bids import competition_check, missing_bids, winning_margins


def equilibrium_bids(rng, auctions=400, bidders=4):
    """With exponential costs, the equilibrium bid is the cost plus a constant."""
    return np.sort(100 + rng.exponential(10, (auctions, bidders)) + 10 / (bidders - 1))


def as_auctions(bids, **options):
    table = pd.DataFrame({"auction": np.arange(len(bids)).repeat(bids.shape[1]), "bid": bids.ravel()})
    return ba.read_auctions(table.assign(firm=table.index), bidder_id="firm", **options)


def test_a_margin_lies_between_the_two_best_bids():
    bids = np.array([[100.0, 110, 150], [70, 70, 77]])
    assert winning_margins(as_auctions(bids, procurement=True)) == pytest.approx(np.log([1.1, 1]))
    assert winning_margins(as_auctions(bids)) == pytest.approx(np.log([150 / 110, 1.1]))


@pytest.mark.parametrize("step", [1e-9, 0.37, 1, 2.5, 5])
def test_competitive_bids_pass_however_they_are_rounded(step):
    rng = np.random.default_rng(0)
    files = (step * np.round(equilibrium_bids(rng) / step) for _ in range(300))
    p_values = [missing_bids(np.log(bids[:, 1] / bids[:, 0])).p_value for bids in files]
    assert np.mean(np.less(p_values, 0.05)) <= 0.06


def test_cover_bids_that_keep_their_distance_fail_the_check():
    rng = np.random.default_rng(1)
    bids = equilibrium_bids(rng)
    assert competition_check(as_auctions(bids, procurement=True)).status == "pass"
    bids[:280, 1:] = bids[:280, :1] * rng.uniform(1.02, 1.06, (280, 3))
    check = competition_check(as_auctions(bids, procurement=True))
    assert check.status == "warn"
    assert check.message.startswith("The markups assume competition") and "bayesauction screen" in check.message


def test_the_timber_example_passes():
    assert competition_check(ba.load_example()).status == "pass"


def test_too_few_margins_give_no_check():
    assert competition_check(as_auctions(equilibrium_bids(np.random.default_rng(2), 10))) is None
