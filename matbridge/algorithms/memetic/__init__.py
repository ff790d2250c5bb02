"""matbridge's own algorithm: a global search, followed by constrained local searches."""
