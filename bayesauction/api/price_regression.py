"""Rezende's regression of prices on the number of bidders."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from bayesauction.api.base import BaseModel
from bayesauction.data.auctions import Auctions
from bayesauction.price_regression.description import describe_prices_without_data
from bayesauction.price_regression.plan import PricePlan
from bayesauction.price_regression.spec import PriceSpec
from bayesauction.results.intervals import DEFAULT_LEVEL, checked_level
from bayesauction.sampling.settings import Sampler, Sampling, fresh_seed

if TYPE_CHECKING:
    from bayesauction.api.price_fit import PriceFit
    from bayesauction.results.procedure import Procedure


@dataclass(frozen=True, kw_only=True)
class PriceRegression(PriceSpec, BaseModel):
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
        sampler: Sampler = "auto",
        gradients: int | None = None,
        progress: bool = True,
        interval: float = DEFAULT_LEVEL,
    ) -> "PriceFit":
        """Sample the posterior, and warn if the draws have not converged. The arguments are as in `FirstPrice.fit`."""
        from bayesauction.api.price_fit import PriceFit
        from bayesauction.api.sampled import warn_unless_converged
        from bayesauction.fitting.running import fit_model

        seed = fresh_seed() if seed is None else seed
        sampling = Sampling(seed, draws, chains, tune, target_accept, sampler=sampler, gradients=gradients)
        fit = PriceFit(fit_model(self, auctions, sampling, progress, checked_level(interval)))
        warn_unless_converged(fit)
        return fit

    @property
    def procedure(self) -> "Procedure[PriceSpec, PricePlan]":
        from bayesauction.price_regression.procedure import PriceProcedure

        return PriceProcedure()

    def __str__(self) -> str:
        return describe_prices_without_data(self)
