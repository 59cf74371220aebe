"""Set a fit beside the published estimator for the same model."""

from bayesauction.api.fit import Fit
from bayesauction.api.price_fit import PriceFit
from bayesauction.classical.result import Estimate
from bayesauction.errors import InputError
from bayesauction.report.side_by_side import SideBySide, set_side_by_side


def side_by_side(fit: Fit | PriceFit, estimate: Estimate | None = None, *, interval: float | None = None) -> SideBySide:
    """The fit and the matching classical estimate, as a `table`, `notes` on why they may differ, and a `plot()`.

    In first-price auctions `Known` is matched with `gpv`, `Uncertain` with `song`, `Entry` with `zheng` and `Latent`
    with `an_hu_shum`. `English`, `Vickrey` and `PriceRegression` are matched with `rezende`.

    Args:
        fit: From a model's `fit`, or from `load`.
        estimate: That estimator's result on the same data. By default it is run with the fit's covariates and scale.
        interval: The credible level of both methods' intervals, by default the fit's. An `estimate` must have the same.
    """
    if not isinstance(fit, Fit | PriceFit):
        raise InputError(f"side_by_side: the fit is of type {type(fit).__name__}. Give what `fit` or `load` returned.")
    return set_side_by_side(fit._results_at(interval), estimate)
