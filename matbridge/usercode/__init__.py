"""Running a user's Python file, with the modules beside it."""
