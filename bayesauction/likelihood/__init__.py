"""The density of recorded bids: Numba kernels, their PyTensor Ops and the PyMC distributions built on them."""
