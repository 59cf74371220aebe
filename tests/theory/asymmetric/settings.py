"""Auctions among asymmetric bidders, with published results or drawn at random."""

import numpy as np
from scipy import special, stats

from bayesauction.distributions import PROBITS, AsymmetricStrategy, Rules, ValueCurve, lognormal, uniform, weibull
from tests.theory.asymmetric.oracle import Contest


def with_cdf(cdf):
    """Values on [0, 1], by bisection in the log."""
    low, high = np.full(PROBITS.shape, -40.0), np.zeros(PROBITS.shape)
    for _ in range(60):
        middle = (low + high) / 2
        below = cdf(np.exp(middle)) < special.ndtr(PROBITS)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return ValueCurve(high)


UNIT = uniform(0, 1)
SALES = [
    # Two types' values, their numbers, the top bid and the revenue. Hubbard and Paarsch print the first two top bids
    # in "On the numerical solution of equilibria in auction models with asymmetries within the private-values
    # paradigm". The rest were computed apart from this package.
    (UNIT, with_cdf(lambda v: 0.1 * v + 0.9 * v**3), (1, 1), 0.60253, 0.45542),
    (UNIT, with_cdf(lambda v: 0.1 * v + 0.9 * (3 * v**2 - 2 * v**3)), (1, 1), 0.49762, 0.34789),
    (UNIT, uniform(0, 2), (1, 1), 0.66667, 0.45901),
    ([UNIT] * 4, UNIT, (1, 1), 0.63738, 0.50543),
    (with_cdf(lambda v: v**3), with_cdf(lambda v: v**2), (1, 1), 0.70769, 0.58734),
    ([UNIT] * 2, UNIT, (1, 3), 0.78324, 0.65094),
]
FIRMS = {"large": lognormal(0.15), "small": lognormal(0.15, np.exp(0.12))}
PROCUREMENTS = [
    # The numbers of large and small firms, their bids at a cost of 1.1, and the expected price.
    ((1, 1), 1.2559, 1.2089, 1.1683),
    ((1, 3), 1.1651, 1.1529, 1.0465),
    ((3, 2), 1.1383, 1.1339, 0.9694),
]


def sale_errors(first, second, counts, top_bid, revenue):
    game = AsymmetricStrategy({"a": first, "b": second}, dict(zip("ab", counts, strict=True)))
    return np.array([game.bid("a", 2.0) - top_bid, game.bid("b", 2.0) - top_bid, game.revenue - revenue])


def procurement_errors(counts, large, small, price):
    game = AsymmetricStrategy(FIRMS, dict(zip(FIRMS, counts, strict=True)), rules=Rules(procurement=True))
    return np.array([game.bid("large", 1.1) - large, game.bid("small", 1.1) - small, game.revenue - price])


def _random_law(family, rng):
    """The same law as a curve and as SciPy has it."""
    scale = np.exp(rng.normal(0, 0.25))
    if family == 0:
        sigma = rng.uniform(0.1, 0.6)
        return lognormal(sigma, scale), stats.lognorm(sigma, scale=scale)
    if family == 1:
        shape = rng.uniform(1, 5)
        return weibull(shape, scale), stats.weibull_min(shape, scale=scale)
    low, width = rng.choice([0.0, 0.5, rng.uniform()]), rng.uniform(0.3, 1.5)
    return uniform(low, low + width), stats.uniform(low, width)


def random_setting(seed):
    """The arguments of `AsymmetricStrategy`, and SciPy's laws: two to four types and up to ten bidders.

    Half have a reserve, half are procurements, and a third have a preference.
    """
    rng = np.random.default_rng(seed)
    names, family = "abcd"[: rng.choice([2, 2, 3, 3, 4])], rng.integers(4)
    pairs = {name: _random_law(family if family < 3 else rng.integers(3), rng) for name in names}
    extra = rng.integers(rng.choice([2, 11 - len(names)]))
    counts = 1 + rng.multinomial(extra, rng.dirichlet(np.ones(len(names))))
    arguments = {
        "values": {name: curve for name, (curve, _) in pairs.items()},
        "bidders": dict(zip(names, counts.tolist(), strict=True)),
        "reserve": pairs["a"][1].ppf(rng.uniform(0.05, 0.9)) if rng.uniform() < 0.5 else None,
        "rules": Rules(procurement=rng.uniform() < 0.5),
        "preference": {"b": rng.uniform(0, 0.2)} if rng.uniform() < 1 / 3 else {},
    }
    return arguments, {name: law for name, (_, law) in pairs.items()}


def contest_of(arguments, laws, bid):
    procurement = arguments["rules"].procurement
    return Contest(laws, arguments["bidders"], bid, arguments["reserve"], procurement, arguments["preference"])
