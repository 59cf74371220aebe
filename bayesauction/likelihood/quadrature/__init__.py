"""Integrate an auction's density over unobserved heterogeneity. See "Heterogeneity" in docs/mathematics.md.

The variable of integration is the level of the best possible bid, and not the shift in values. In it the sharp edge of
the density has the same width under any reserve, and every bid lies at a place that no parameter moves.
"""
