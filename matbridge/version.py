"""The release number. It is apart from `__init__`, which imports all layers for type checkers."""

__version__ = "1.1.0"
