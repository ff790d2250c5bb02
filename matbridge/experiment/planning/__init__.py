"""From an experiment's keys to a plan and its units of work."""
