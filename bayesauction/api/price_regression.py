"""Rezende's regression of prices on the number of bidders."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayesauction.api.calibrated import Calibrated
from bayesauction.data.auctions import Auctions
from bayesauction.specs.price_description import describe_prices, describe_prices_without_data
from bayesauction.specs.price_plan import PricePlan
from bayesauction.specs.price_planning import price_plan_for
from bayesauction.specs.price_regression import PriceSpec

if TYPE_CHECKING:
    from bayesauction.api.price_fit import PriceFit


@dataclass(frozen=True, kw_only=True)
class PriceRegression(PriceSpec, Calibrated):
    """Prices as `location + spread * a(n)`, from one price and one count an auction. `PriceSpec` has the arguments."""

    def fit(
        self,
        auctions: Auctions,
        *,
        seed: int | None = None,
        draws: int | None = None,
        chains: int = 4,
        tune: int | None = None,
        target_accept: float | None = None,
        progress: bool = True,
    ) -> "PriceFit":
        """Sample the posterior, and warn if the chains do not converge. The arguments are as in `FirstPrice.fit`."""
        from bayesauction.api.price_fit import PriceFit
        from bayesauction.api.sampled import warn_unless_converged
        from bayesauction.inference.price_results import fit_prices
        from bayesauction.inference.sampling import Sampling, fresh_seed

        sampling = Sampling(fresh_seed() if seed is None else seed, draws, chains, tune, target_accept)
        fit = PriceFit(fit_prices(self, auctions, sampling, progress))
        warn_unless_converged(fit)
        return fit

    def build(self, auctions: Auctions) -> Any:
        """The `pm.Model`, to inspect or extend."""
        from bayesauction.specs.price_model import build_price_model

        return build_price_model(price_plan_for(self, auctions))

    def describe(self, auctions: Auctions) -> str:
        """The assumptions, and the priors as scaled to these auctions."""
        return describe_prices(price_plan_for(self, auctions))

    def _plan_for(self, auctions: Auctions) -> PricePlan:
        return price_plan_for(self, auctions)

    def __str__(self) -> str:
        return describe_prices_without_data(self)
