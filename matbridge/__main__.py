"""The entry point of `python -m matbridge`."""

from matbridge.cli.main import main

main()
