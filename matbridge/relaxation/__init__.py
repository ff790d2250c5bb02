"""Costs that no feasible point is below, from a convex relaxation with a checked proof."""
