"""The public functions and classes. `matbridge/__init__.py` lists them."""
