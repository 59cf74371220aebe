"""Moved to `lanes`."""

from bayesauction.numerics.lanes import add_scaled, aligned, fill, inner  # noqa: F401
