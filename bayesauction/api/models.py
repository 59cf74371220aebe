"""The auction formats."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import pandas as pd

from bayesauction.api.base import BaseModel
from bayesauction.data.auctions import Auctions, Observed
from bayesauction.errors import InputError
from bayesauction.jobs.running import Workers
from bayesauction.reduced_form.spec import ReducedSpec
from bayesauction.results.intervals import DEFAULT_LEVEL, checked_level
from bayesauction.sampling.settings import Sampler, Sampling, fresh_seed
from bayesauction.specs.description import describe_without_data
from bayesauction.specs.model import Spec
from bayesauction.specs.simulation import Numbers, Scenario, simulate_auctions

if TYPE_CHECKING:
    from bayesauction.api.fit import Fit
    from bayesauction.api.groups import GroupFits
    from bayesauction.fitting.structural import StructuralProcedure
    from bayesauction.reduced_form.procedure import ReducedProcedure


@dataclass(frozen=True)
class Model(Spec, BaseModel):
    """What every format can do. `Spec` lists the arguments."""

    def fit(
        self,
        auctions: Auctions,
        *,
        seed: int | None = None,
        draws: int | None = None,
        chains: int = 4,
        tune: int | None = None,
        target_accept: float | None = None,
        quick: bool = False,
        sampler: Sampler = "auto",
        gradients: int | None = None,
        progress: bool = True,
        interval: float = DEFAULT_LEVEL,
    ) -> "Fit":
        """Sample the posterior, and warn if the draws have not converged.

        Args:
            auctions: From `read_auctions`.
            seed: The same seed gives the same draws.
            draws: Draws a chain, by NUTS. By default sampling goes on until it has converged.
            chains: How many chains run side by side, if any do.
            tune: Warm-up steps a chain.
            target_accept: Higher means smaller steps. By default warm-up raises it from 0.8 if transitions fail.
            quick: Approximate the posterior without chains, for exploring. `converged` says whether to trust it.
            sampler: "auto" takes importance-corrected draws if their diagnostics pass, and otherwise runs chains.
                "chains" always runs them. "nutpie" is plain NUTS, as a reference.
            gradients: A limit on the gradients of the posterior that the fit takes; by default 100,000 or more.
            progress: Show a progress bar.
            interval: The credible level of every interval in the fit's tables, policy and report.
        """
        from bayesauction.api.fit import Fit
        from bayesauction.api.sampled import warn_unless_converged
        from bayesauction.fitting.running import fit_model

        seed = fresh_seed() if seed is None else seed
        sampling = Sampling(seed, draws, chains, tune, target_accept, quick, sampler, gradients)
        fit = Fit(fit_model(self, auctions, sampling, progress, checked_level(interval)))
        warn_unless_converged(fit)
        return fit

    def fit_by(
        self,
        auctions: Auctions,
        by: str,
        *,
        seed: int | None = None,
        workers: Workers = None,
        progress: bool = True,
        interval: float = DEFAULT_LEVEL,
        **options: Any,
    ) -> "GroupFits":
        """One fit for each value of the column `by`. A group that fails is warned of, and costs no other its fit.

        `workers` is a number of local processes, or the address of a Dask scheduler; by default all cores. The other
        arguments are those of `fit`.
        """
        from bayesauction.api.groups import fit_each_group

        sampling = Sampling(fresh_seed() if seed is None else seed, **options)
        return fit_each_group(self, auctions, by, sampling, workers, progress, checked_level(interval))

    def simulate(
        self,
        auctions: int | pd.DataFrame = 200,
        *,
        bidders: Numbers | Mapping[str, Numbers] = 4,
        reserve: float | str | None = None,
        procurement: bool = False,
        observed: Observed = "all",
        count: bool = True,
        min_bids: int = 0,
        seed: int | None = None,
        types: Sequence[str] = (),
        preference: Mapping[str, float] | None = None,
        **parameters: Any,
    ) -> Auctions:
        """Simulate auctions under this model. The result's `truth` holds each row's `value` and number of `bidders`.

        Args:
            auctions: How many, or a table with the covariates of each.
            bidders: The number of bidders (or potential bidders), several to choose from at random, or a column.
                Under `Known` it may be one of those for each type: `{"large": 2, "small": [1, 2, 3]}`.
            reserve: A reserve price, or a column of them.
            procurement: Whether the lowest bid wins.
            observed: Which bids are kept: "all", "top-two" or "winner".
            count: Whether the number of bids is kept when not all of them are.
            min_bids: Auctions with fewer bids are left out.
            seed: The same seed gives the same auctions.
            types: The names of two or three types, from which each bidder's is drawn with the chances `type_shares`.
            preference: For some types, the share by which their bids count as better.
            parameters: By their names in a fit's summary, such as `median_value=100, sigma=0.3`. The others take
                ordinary values; there is no heterogeneity and there are no outliers unless you give them. With a
                `trait_slope`, bidders have a trait that is roughly standard normal.
        """
        scenario = Scenario(auctions, bidders, reserve, procurement, observed, count, min_bids, types, preference)
        return simulate_auctions(self, scenario, parameters, seed)

    @property
    def procedure(self) -> "StructuralProcedure | ReducedProcedure":
        from bayesauction.fitting.structural import StructuralProcedure

        return StructuralProcedure()

    def __str__(self) -> str:
        return describe_without_data(self)


@dataclass(frozen=True)
class FirstPrice(Model):
    """The winner pays her bid: sealed-bid and Dutch auctions."""

    format: ClassVar[str] = "first-price"


@dataclass(frozen=True)
class English(Model):
    """An ascending auction, read from its closing price: the runner-up's value, or the reserve if one bidder came."""

    format: ClassVar[str] = "english"


@dataclass(frozen=True)
class Vickrey(Model):
    """A sealed second-price auction. One row an auction is its price; several rows are bids, and bids are values."""

    format: ClassVar[str] = "vickrey"


@dataclass(frozen=True, kw_only=True)
class ReducedForm(ReducedSpec, Model):
    """First-price bids as they are, with no equilibrium imposed. `ReducedSpec` lists the arguments."""

    def simulate(self, *arguments: object, **options: object) -> NoReturn:
        raise InputError(
            "The reduced form has no values from which to simulate bids.\n"
            "Simulate with ba.FirstPrice, or replicate a fitted file with fit.predictive_idata()."
        )

    @property
    def procedure(self) -> "ReducedProcedure":
        from bayesauction.reduced_form.procedure import ReducedProcedure

        return ReducedProcedure()

    def __str__(self) -> str:
        return f"{self!r}\nPriors scale with the data. `describe(auctions)` gives them for your bids."
