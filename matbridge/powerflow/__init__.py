"""Three power flow engines with one interface: matpower, scipy and numba."""
