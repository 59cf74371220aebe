"""Moved to `kernel`."""

from bayesauction.numerics.kernel import Slot, integers, reals, variable  # noqa: F401
