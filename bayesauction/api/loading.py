"""Open a saved fit."""

import os

from bayesauction.api.analysis import Analysis
from bayesauction.api.fit import Fit
from bayesauction.api.price_fit import PriceFit
from bayesauction.api.sampled import warn_unless_converged
from bayesauction.comparison.averaging import average_at_level
from bayesauction.fitting.running import at_level
from bayesauction.price_regression.plan import PricePlan
from bayesauction.results.average import Average
from bayesauction.results.intervals import checked_level
from bayesauction.results.saved import netcdf


def load(path: str | os.PathLike[str], *, interval: float | None = None) -> Fit | PriceFit:
    """Open a file written by a fit's `save`, or a folder written by `fit` or `analyse`. No code in it is run.

    With `interval`, the tables are worked out again from the saved draws, for intervals of that level. A fit that has
    not converged gives a `ConvergenceWarning`.
    """
    level = None if interval is None else checked_level(interval)
    results = netcdf.load(path)
    if isinstance(results, Average):
        fit: Fit | PriceFit = Analysis(results if level is None else average_at_level(results, level))
    else:
        kind = PriceFit if isinstance(results.plan, PricePlan) else Fit
        fit = kind(results if level is None else at_level(results, level))
    warn_unless_converged(fit)
    return fit
