"""Moved to `lanes`."""

from bayesauction.numerics.lanes import exp, log  # noqa: F401
