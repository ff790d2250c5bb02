"""Users' own functions in a problem: terms, limits, or the whole objective."""
