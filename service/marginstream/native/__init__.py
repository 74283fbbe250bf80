"""The tools that compiled kernels are written with. Raw memory and numba's private parts are confined to here."""
