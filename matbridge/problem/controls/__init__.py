"""The kinds of control: what a search may change in the case."""
