"""Metaheuristics. They know bounds and fitness, and nothing about grids."""
