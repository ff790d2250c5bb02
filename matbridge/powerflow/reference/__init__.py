"""The scipy engine, which the compiled one is held to."""
