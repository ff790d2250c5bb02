"""Reading and writing text, YAML, tables and MAT-files, with errors that name the file and line."""
