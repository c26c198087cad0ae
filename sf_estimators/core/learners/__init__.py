"""Whole learners, as the adapters drive them, with their tallies and intervals.

`interface` says what they all do. Start reading at `mixed`.
"""
