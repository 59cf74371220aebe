"""A fitted price regression."""

import pandas as pd

from bayesauction.api.sampled import Sampled
from bayesauction.price_regression.plan import PricePlan
from bayesauction.price_regression.tables import distribution_table, effects_table, order_statistics_table
from bayesauction.results.intervals import summarised


class PriceFit(Sampled[PricePlan]):
    """A price regression's posterior. Tables are in the data's units, and `interval` is as in `Fit`."""

    def prices(self, *, interval: float | None = None) -> pd.DataFrame:
        """The reference auction's expected price by number of bidders: `n, auctions, price, lower, upper`.

        a(n) follows as `standard_price, standard_price_lower, standard_price_upper`. With `types` or an
        `instrument`, each n has a row for every `of_one_type` and `instrument` that it occurs with.
        """
        return self._table("prices", interval)

    def effects(self, *, interval: float | None = None) -> pd.DataFrame:
        """How the expected price differs among auctions with equally many bidders: `effect, estimate, lower, upper`.

        The rows are for one more bidder of the counted type, and for each level of the instrument against the first.
        """
        return summarised(effects_table(self._results.plan, self._results.draws()), self._level(interval))

    def order_statistics(self, *, interval: float | None = None) -> pd.DataFrame:
        """The expected value in each place of the reference auction: `n, place, quantile, value, lower, upper`."""
        return summarised(order_statistics_table(self._results.plan, self._results.draws()), self._level(interval))

    def distribution(self, *, interval: float | None = None) -> pd.DataFrame:
        """Quantiles of the named family of values in the reference auction: `quantile, value, lower, upper`."""
        return summarised(distribution_table(self._results.plan, self._results.draws()), self._level(interval))

    def auctions(self) -> pd.DataFrame:
        """A row for each auction used: `auction, bidders, price, expected_price, elpd`.

        With `proxies`, `bidders` is the recorded number and `bidders_mean` the expected true one.
        """
        return self._table("auctions")
