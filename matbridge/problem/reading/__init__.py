"""From a user's keys, cases and files to a checked definition."""
