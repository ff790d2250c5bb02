"""The controls that choose a bus or a branch."""
