"""The economics, in NumPy and Numba: value families, beliefs about rivals, equilibrium bids."""
