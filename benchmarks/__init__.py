"""Accuracy, speed and memory, each beside peers. Run a module with `python -m`."""
