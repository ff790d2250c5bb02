"""The database in a results folder, and the rules for resuming a run from it."""
