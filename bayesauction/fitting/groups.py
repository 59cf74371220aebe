"""Split auctions by a column, and fit one model to each group."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayesauction.data.auctions import Auctions
from bayesauction.data.columns import find_column
from bayesauction.data.wording import counted, quoted
from bayesauction.errors import InputError
from bayesauction.fitting.running import fit_model
from bayesauction.jobs.progress import stages
from bayesauction.jobs.running import Finished, Workers, run_jobs
from bayesauction.results.results import Results
from bayesauction.sampling.settings import Sampling
from bayesauction.specs.model import Spec

MOST_GROUPS = 1000
_MISSING = "(empty)"


def split(auctions: Auctions, by: str) -> dict[str, Auctions]:
    """The auctions with each value of the column `by`, in its order. Those with none form a group of their own."""
    if not isinstance(auctions, Auctions):
        raise InputError(f"A model takes Auctions, not a {type(auctions).__name__}. Read it with ba.read_auctions.")
    name = find_column(by, auctions.covariates.columns, auctions.source, "--by")
    if name in auctions.varying:
        raise InputError(
            f"{auctions.source}: {quoted(name)} (--by) differs between the rows of "
            f"{counted(auctions.varying[name], 'auction')}.\nGroup by a column that describes the whole auction."
        )
    codes, values = pd.factorize(auctions.covariates[name], sort=True)
    if len(values) > MOST_GROUPS:
        raise InputError(
            f"{auctions.source}: {quoted(name)} (--by) has {len(values):,} values, and the limit is {MOST_GROUPS:,} "
            "groups.\nGroup by a coarser column, or give this one in --covariates."
        )
    labels = {code: value if isinstance(value, str) else f"{value:.15g}" for code, value in enumerate(values)}
    if (codes < 0).any():
        labels[-1] = _MISSING + "'" * (_MISSING in labels.values())
    whole = tuple(f"In the whole file: {note}" for note in auctions.notes)
    return {
        label: replace(
            auctions.take(np.flatnonzero(codes == code)),
            notes=(f"These are the auctions whose {name} is {label}.", *whole),
        )
        for code, label in labels.items()
    }


def fit_groups(
    spec: Spec, groups: Mapping[str, Auctions], sampling: Sampling, workers: Workers, progress: bool, level: float
) -> Iterator[Finished]:
    """Each group's `Results` as it finishes, under its label. All share the seed, so each equals its fit alone."""
    with stages(progress) as shown:
        shown.begin(f"Fitting {counted(len(groups), 'group')}", len(groups))
        for done, finished in enumerate(
            run_jobs(partial(_fit, spec, sampling, level), list(groups.items()), workers), 1
        ):
            shown.reach(done, len(groups))
            yield replace(finished, key=finished.key[0])


def _fit(spec: Spec, sampling: Sampling, level: float, group: tuple[str, Auctions]) -> Results:
    return fit_model(spec, group[1], sampling, progress=False, level=level)
