"""The parts of the report that need a network. `grid_parts` is the one way in."""
