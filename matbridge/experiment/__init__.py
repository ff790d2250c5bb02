"""Experiments: the YAML model, work units, their execution and the result store."""
