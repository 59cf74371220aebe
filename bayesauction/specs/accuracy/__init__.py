"""How fine the likelihood's grids must be, judged by their error at given parameters."""
