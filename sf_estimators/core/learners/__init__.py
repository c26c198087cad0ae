"""Whole learners, as the adapters drive them, with their tallies and quantiles.

`interface` says what they all do. Start reading at `mixed`.
"""
