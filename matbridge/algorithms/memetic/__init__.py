"""matbridge's own algorithm: global search, then constrained local searches."""
