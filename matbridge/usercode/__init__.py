"""Running a user's functions, which may be .m files, Python files or Python objects."""
