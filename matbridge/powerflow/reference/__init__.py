"""The scipy engine, which is the reference for the numba engine."""
