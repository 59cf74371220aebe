import numpy as np

from bayesauction.results.quantities import Quantities
from bayesauction.results.tables import values_table
from bayesauction.specs.planning import plan_for


def test_a_value_whose_order_of_magnitude_is_open_is_not_given(plain_model, plain_auctions):
    plan, bids = plan_for(plain_model, plain_auctions), len(plain_auctions.bids)
    log_ratios = np.linspace(0, 0.2, 101)[:, None] * np.ones(bids)
    log_ratios[:, :2] *= [15, 10]  # 90% intervals that span factors of 15 and 6
    found = Quantities(np.zeros(0), np.zeros(0))
    found.log_ratios, found.outlying = list(log_ratios), np.zeros(bids)
    for mass in (0.5, 0.99):
        table = values_table(plan, found, mass)
        (row,) = table.index[table["value"].isna()]
        assert row == plain_auctions.bid_rows[0] and "factor of 10" in table["note"][row]
