"""The kinds of constraint: what a feasible candidate must meet."""
