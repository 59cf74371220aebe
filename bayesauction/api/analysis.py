"""One answer from all the models that the bids cannot reject."""

import os
import sys
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd

from bayesauction.api.fit import Fit
from bayesauction.api.models import English, FirstPrice, Model, ReducedForm, Vickrey
from bayesauction.api.sampled import warn_unless_converged
from bayesauction.comparison.analysis.checkpoints import Checkpoints
from bayesauction.comparison.analysis.running import analyse_auctions
from bayesauction.comparison.averaging import as_one_fit, average_at_level
from bayesauction.data.auctions import Auctions
from bayesauction.errors import InputError
from bayesauction.jobs.running import Workers
from bayesauction.results.average import Average
from bayesauction.results.intervals import DEFAULT_LEVEL, checked_level
from bayesauction.results.results import Results
from bayesauction.sampling.settings import Sampler, Sampling, fresh_seed
from bayesauction.specs.arguments import check_choice
from bayesauction.specs.values import Spline

_FORMATS = {kind.format: kind for kind in (FirstPrice, English, Vickrey)}


def analyse(
    auctions: Auctions,
    *,
    format: Literal["first-price", "english", "vickrey"] = "first-price",
    scale: str | None = None,
    covariates: str | None = None,
    seed: int | None = None,
    draws: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
    quick: bool = False,
    sampler: Sampler = "auto",
    gradients: int | None = None,
    interval: float = DEFAULT_LEVEL,
    folder: str | os.PathLike[str] | None = None,
    workers: Workers = None,
    progress: bool = True,
) -> "Analysis":
    """Try the models that these auctions can support, and average those that the bids cannot reject.

    Args:
        auctions: From `read_auctions`.
        format: The auction's rule.
        scale: A column that values are proportional to: an appraisal, an engineer's estimate.
        covariates: What shifts values, such as `"log(volume) + C(forest)"`. It may shift their spread too.
        seed: The same seed gives the same answer.
        draws: As in `fit`.
        chains: As in `fit`.
        target_accept: As in `fit`.
        quick: As in `fit`.
        sampler: As in `fit`.
        gradients: As in `fit`, for each model. It replaces the limit on the work of the whole analysis.
        interval: The level of every interval.
        folder: Keeps each model as it finishes, so that an interrupted run with the same seed resumes.
        workers: How many local processes sample models side by side, or the address of a Dask scheduler.
        progress: Show a progress bar, and the provisional answer.
    """
    models, level = starting_models(format, scale, covariates), checked_level(interval)
    seed = fresh_seed() if seed is None else seed
    sampling = Sampling(seed, draws, chains, None, target_accept, quick, sampler, gradients)
    checkpoints = Checkpoints(None if folder is None else Path(folder).expanduser())

    def announce(provisional: str) -> None:
        if progress:
            print(provisional, file=sys.stderr)

    analysis = Analysis(analyse_auctions(*models, auctions, sampling, level, checkpoints, workers, progress, announce))
    warn_unless_converged(analysis)
    return analysis


analyze = analyse


def starting_models(format: str, scale: str | None, covariates: str | None) -> tuple[Model, ReducedForm | None]:
    """The equilibrium model that every theory varies, and for first-price bids the reduced form."""
    check_choice("analyse: format", format, tuple(_FORMATS))
    base = _FORMATS[format](Spline(covariates, scale))
    return base, None if base.second_price else ReducedForm(covariates=covariates, scale=scale, bidders="either")


class Analysis(Fit):
    """An average of models. Its tables, policy and predictions are the average's.

    `model`, `priors`, `idata` and the plots of values and bids are those of the model with most weight.
    """

    def __init__(self, average: Average) -> None:
        super().__init__(as_one_fit(average))
        self._average = average

    @property
    def fits(self) -> dict[str, Fit]:
        """Each model that has weight, the heaviest first."""
        return {name: Fit(results) for name, results in self._average.members.items()}

    @property
    def weights(self) -> dict[str, float]:
        """Each of `fits`' weight."""
        return self._average.weights

    @property
    def converged(self) -> bool:
        return self._average.converged

    @property
    def idata(self) -> Any:
        return Fit(self._average.leader).idata

    def models(self, *, interval: float | None = None) -> pd.DataFrame:
        """Every model considered, best first.

        The columns are `model, elpd, difference, difference_se, weight, median_markup, lower, upper, note`,
        and `method, against, elpd_at_mode`, which say how each difference was measured.
        """
        return self._table("models", interval)

    def summary(self, *, interval: float | None = None) -> pd.DataFrame:
        """Headline figures, and the parameters that all the models have, with the worst of their diagnostics."""
        return self._table("summary", interval)

    def entry(self, *, interval: float | None = None) -> pd.DataFrame:
        """From the heaviest model that has entry."""
        if "entry" not in self._average.tables:
            raise InputError("No model with entry has weight; `models()` says why.\nFit one with bidders=ba.Entry().")
        return self._table("entry", interval)

    @property
    def _saved(self) -> Average:
        return self._average

    def _summarised_again(self, level: float) -> Self:
        return type(self)(average_at_level(self._average, level))

    def _members(self, name: str) -> dict[str, tuple[Results, float]]:
        return dict(zip((f"{name}: {model}" for model in self.weights), self._average.weighted, strict=True))

    def __repr__(self) -> str:
        weights = ", ".join(f"{name} ({weight:.2f})" for name, weight in self.weights.items())
        return f"<Analysis of {self.data!r}: {weights}, {'' if self.converged else 'not '}converged>"

    def __str__(self) -> str:
        tables = self.models().loc[:, :"upper"], self.summary()
        return "\n\n".join(table.to_string(index=False, float_format="{:.4g}".format, na_rep="") for table in tables)
