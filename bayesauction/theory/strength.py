"""One scale for sales and procurement, which are mirror images. `sign` is 1 for a sale and -1 for procurement.

- The *signed log* of an amount x is `sign * log(x)`, and the strongest bid wins.
- The *level* of a bid b is `log(b ^ sign - reserve ^ sign)`, which is its signed log where there is no reserve.
"""

import numpy as np

from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.numerics.cache import inlined

NO_RESERVE = -300.0
"""The signed log of a reserve that is not there."""


def reserve_strength(reserve: Array, sign: int) -> FloatArray:
    """The signed log of each reserve, given in money with NaN or zero for none."""
    reserve = np.asarray(reserve, dtype=float)
    return np.where(reserve > 0, sign * np.log(np.where(reserve > 0, reserve, 1.0)), NO_RESERVE)


@inlined
def is_reserve(strength: float) -> bool:
    return strength > NO_RESERVE / 2
