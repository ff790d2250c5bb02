"""The `numba` engine: sparse Newton, vectorised across candidates."""
