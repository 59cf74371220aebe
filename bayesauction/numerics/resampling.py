"""Moved to `interpolation`."""

from bayesauction.numerics.interpolation import COVERING, MOVING_AVERAGE, RESAMPLE  # noqa: F401
