"""Carrying out a plan: here, in processes, or on Dask."""
