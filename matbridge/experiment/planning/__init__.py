"""The reading of an experiment into a plan, and the division of a plan into work units."""
