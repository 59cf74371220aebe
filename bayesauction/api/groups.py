"""One fit for each group of auctions."""

import warnings
from collections.abc import Iterator, Mapping

import pandas as pd

from bayesauction.api.fit import Fit
from bayesauction.data.auctions import Auctions
from bayesauction.data.wording import listed, quoted
from bayesauction.errors import ConvergenceWarning
from bayesauction.fitting.groups import fit_groups, split
from bayesauction.jobs.running import Workers
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.model import Spec


class GroupFits(Mapping[str, Fit]):
    """Fits by the label of their group. `failures` says why each of the other groups has none."""

    def __init__(self, fits: Mapping[str, Fit], failures: Mapping[str, str]) -> None:
        self._fits, self.failures = dict(fits), dict(failures)

    def summary(self, *, interval: float | None = None) -> pd.DataFrame:
        """Every fit's summary, after the columns `group` and `converged`."""
        tables = {(label, fit.converged): fit.summary(interval=interval) for label, fit in self.items()}
        return pd.concat(tables, names=["group", "converged", "row"]).reset_index().drop(columns="row")

    def __getitem__(self, label: str) -> Fit:
        return self._fits[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<Fits of the groups {list(self)}{f', and none of {list(self.failures)}' if self.failures else ''}>"


def fit_each_group(
    spec: Spec, auctions: Auctions, by: str, sampling: Sampling, workers: Workers, progress: bool, level: float
) -> GroupFits:
    groups = split(auctions, by)
    found = {finished.key: finished for finished in fit_groups(spec, groups, sampling, workers, progress, level)}
    fits = {label: Fit(found[label].result) for label in groups if not found[label].failure}
    failures = {label: found[label].failure for label in groups if label not in fits}
    if not fits:
        next(iter(found.values())).result_or_raise()
    for label, failure in failures.items():
        warnings.warn(f"The group {quoted(label)} could not be fitted. {failure}", RuntimeWarning, stacklevel=3)
    if unsettled := [label for label, fit in fits.items() if not fit.converged]:
        message = f"The fits of {listed(unsettled)} have not converged. Their checks say what to do."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return GroupFits(fits, failures)
