"""The plug-ins: users' algorithms in Python or in .m files."""
