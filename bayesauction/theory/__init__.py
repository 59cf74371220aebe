"""The economics, in NumPy and Numba: value families, information structures, equilibrium bids."""
