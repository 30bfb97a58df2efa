"""The crash explorer. `tests/python -m explorer --help` says how to run it."""
