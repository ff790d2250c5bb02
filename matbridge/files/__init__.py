"""Reading what users write: text, YAML and CSV, with errors that name the place."""
