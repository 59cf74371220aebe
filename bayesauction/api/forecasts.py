"""What a posterior says of the next auction."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from bayesauction.policy.lots import Posterior
from bayesauction.policy.prediction import predict
from bayesauction.policy.reading import Which, lots_of
from bayesauction.results.intervals import DEFAULT_MASS, checked_mass

if TYPE_CHECKING:
    pass


class Forecasts:
    """What can be asked of a posterior about auctions yet to be held, under today's rules."""

    @property
    def interval(self) -> float:
        return DEFAULT_MASS

    @property
    def _posteriors(self) -> Sequence[Posterior]:
        raise NotImplementedError

    def predict(self, auctions: Which = None, interval: float | None = None) -> pd.DataFrame:
        """Bids drawn and price paid: `bids, bids_lower, bids_upper, no_sale, winning_bid, lower, upper, note`."""
        return predict(lots_of(self._posteriors, auctions, self._mass(interval), one_auction=True))

    def _mass(self, interval: float | None) -> float:
        return self.interval if interval is None else checked_mass(interval)
