"""Bids when values are exponential and the number of rivals is Poisson.

Above the reserve an exponential value is exponential again, so all is in units of the mean value and measured from
the reserve: `excess` for a value and `premium` for a bid. `bids` is the expected number of bids. A bidder wins with
probability exp(-bids * exp(-excess)), which corrects the paper's equation 7.
"""

import numpy as np
from scipy import special

from bayesauction.classical.bootstrap import FloatArray

# One value in ten trillion lies further out, and its bid cannot be told from the highest possible.
LARGEST_EXCESS = 30.0
_MOST_STEPS = 80


def shading(excess: FloatArray, bids: FloatArray) -> FloatArray:
    """How far below her value a bidder bids."""
    stronger = bids * np.exp(-excess)
    return np.exp(stronger) * (special.exp1(stronger) - special.exp1(bids))


def excess_behind(premium: FloatArray, bids: FloatArray, cap: float, guess: FloatArray | None = None) -> FloatArray:
    """Invert the bid function by Newton's method within a shrinking bracket. The result is at most `cap`."""
    at_reserve = special.exp1(bids)
    excess = np.clip(np.sqrt(2 * premium / bids) + premium if guess is None else guess, 0, cap)
    excess[premium <= 0] = 0
    low, high = np.zeros(len(premium)), np.full(len(premium), np.inf)
    active = np.flatnonzero(premium > 0)
    for _ in range(_MOST_STEPS):
        current = excess[active]
        stronger = bids[active] * np.exp(-current)
        gap = np.exp(stronger) * (special.exp1(stronger) - at_reserve[active])
        miss = current - gap - premium[active]
        low[active] = np.where(miss < 0, current, low[active])
        high[active] = np.where(miss > 0, current, high[active])
        with np.errstate(divide="ignore", invalid="ignore"):
            proposed = np.minimum(current - miss / (stronger * gap), cap)
        inside = (proposed >= low[active]) & (proposed <= high[active])
        excess[active] = np.where(inside, proposed, (low[active] + np.minimum(high[active], cap)) / 2)
        active = active[np.abs(excess[active] - current) > 1e-7]
        if not len(active):
            break
    return excess


def excess_slopes(excess: FloatArray, premium: FloatArray, bids: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How the value behind a bid moves with the log of its premium and with the log of the expected bids."""
    stronger = bids * np.exp(-excess)
    steepness = stronger * (excess - premium)
    inverse = np.divide(1, steepness, out=np.zeros(len(excess)), where=steepness > 0)
    return premium * inverse, (steepness + np.expm1(stronger - bids)) * inverse
