"""Open a saved fit."""

import os

from bayesauction.api.fit import Fit
from bayesauction.api.models import English, FirstPrice, Vickrey
from bayesauction.api.price_fit import PriceFit
from bayesauction.api.price_regression import PriceRegression
from bayesauction.inference import storage
from bayesauction.inference.price_results import PriceResults
from bayesauction.specs.bidders import Known
from bayesauction.specs.entry import Entry
from bayesauction.specs.latent import Latent
from bayesauction.specs.uncertain import Uncertain
from bayesauction.specs.values import FAMILIES

_MODELS = (FirstPrice, English, Vickrey, PriceRegression)
_KINDS = {kind.__name__: kind for kind in (*_MODELS, Known, Latent, Uncertain, Entry, *FAMILIES.values())}


def load(path: str | os.PathLike[str]) -> Fit | PriceFit:
    """Open a file written by a fit's `save`, or a folder written by `bayesauction fit`. No code in the file is run."""
    results = storage.load(path, _KINDS)
    return PriceFit(results) if isinstance(results, PriceResults) else Fit(results)
