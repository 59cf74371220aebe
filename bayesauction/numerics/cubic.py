"""Moved to `interpolation`."""

from bayesauction.numerics.interpolation import Four, catmull_rom, catmull_rom_at, cubic_weights, read_four, spread_four  # noqa: F401
