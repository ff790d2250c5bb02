"""The base classes of controls, terms, constraints and expansions. Nothing here imports a kind."""
