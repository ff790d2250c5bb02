"""An optimisation problem as controls, states, terms and limits, and the judge of candidates."""
