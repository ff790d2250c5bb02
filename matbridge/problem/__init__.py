"""The optimisation problem, which docs/model.md states in symbols, and its evaluation."""
