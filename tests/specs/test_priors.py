import numpy as np
import pymc as pm
import pytest
from pymc.logprob.utils import ParameterValueError

import bayesauction as ba
from bayesauction.specs.priors import Parameter, with_priors
from bayesauction.specs.pymc_model import UNCOMPILED

VALID = [
    *((name, {"mu": 0.5, "sigma": 0.2}) for name in ("Normal", "LogNormal", "LogitNormal", "Beta")),
    *((name, {"alpha": 2, "beta": 2}) for name in ("Cauchy", "Gamma", "InverseGamma", "Weibull", "Beta")),
    ("StudentT", {"nu": 3, "mu": 0, "sigma": 1}),
    ("Laplace", {"mu": 0, "b": 1}),
    ("Logistic", {"mu": 0, "s": 1}),
    ("Exponential", {"lam": 1}),
    ("Kumaraswamy", {"a": 2, "b": 2}),
    ("Uniform", {"lower": 0, "upper": 1}),
]


def is_accepted(name, arguments):
    try:
        with_priors({"x": Parameter("", ba.Prior("Normal"), 0.5)}, {"x": ba.Prior(name, **arguments)})
    except ba.InputError:
        return False
    return True


@pytest.mark.parametrize(("name", "valid"), VALID)
def test_a_prior_is_accepted_only_if_pymc_gives_it_a_density(name, valid):
    assert is_accepted(name, valid)
    for arguments in (valid | {key: -0.5} for key in valid):
        try:
            density = pm.logp(getattr(pm, name).dist(**arguments), 0.5).eval(mode=UNCOMPILED)
        except (ParameterValueError, ValueError):
            density = np.nan
        assert is_accepted(name, arguments) == np.isfinite(density), arguments


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Gamma", {"alpha": -0.5, "beta": 1}),
        ("Gamma", {"alpha": 2, "beta": 1, "mu": 3}),
        ("HalfNormal", {"sigma": np.nan}),
        ("Uniform", {"lower": 0, "upper": np.inf}),
        ("Beta", {"mu": 0.5, "sigma": 0.6}),
    ],
)
def test_a_model_with_an_invalid_prior_is_not_fitted(name, arguments, plain_auctions):
    with pytest.raises(ba.InputError, match="is no distribution"):
        ba.FirstPrice(ba.LogNormal(), priors={"sigma": ba.Prior(name, **arguments)}).fit(plain_auctions)
