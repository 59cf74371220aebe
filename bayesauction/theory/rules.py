"""The rules of an auction, and one scale for sales and procurement, which are mirror images.

`sign` is 1 for a sale and -1 for procurement.

- The *signed log* of an amount x is `sign * log(x)`, so that the largest always wins.
- The *level* of a bid b is `log(b ^ sign - reserve ^ sign)`, which is its signed log where there is no reserve.
"""

from dataclasses import dataclass

import numpy as np

from bayesauction.numerics.backend import Array, FloatArray
from bayesauction.numerics.cache import inlined

NO_RESERVE = -300.0
"""The signed log of a reserve that is not there."""


@dataclass(frozen=True, eq=False)
class Rules:
    """How the auction is run and how bidders think.

    Attributes:
        procurement: The lowest bid wins, values are costs and the reserve is a ceiling.
        second_price: The winner pays the runner-up's bid, as in English and Vickrey auctions, so bids are values.
        risk_aversion: Constant relative risk aversion, from 0 up to but not including 1.
        rival_exists: Bidders who are unsure how many they are bid as if they cannot be alone.
    """

    procurement: bool = False
    second_price: bool = False
    risk_aversion: Array = None
    rival_exists: bool = False

    @property
    def sign(self) -> int:
        return -1 if self.procurement else 1


def signed_log_reserve(reserve: Array, sign: int) -> FloatArray:
    """The signed log of each reserve, given in money with NaN or zero for none."""
    reserve = np.asarray(reserve, dtype=float)
    return np.where(reserve > 0, sign * np.log(np.where(reserve > 0, reserve, 1.0)), NO_RESERVE)


@inlined
def is_reserve(signed_log: float) -> bool:
    return signed_log > NO_RESERVE / 2
