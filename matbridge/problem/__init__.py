"""Optimal power flow problems: controls, objectives, limits and scenarios."""
