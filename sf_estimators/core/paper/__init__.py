"""The published algorithms, each readable beside its theorem.

The numerical methods behind the reference learners are here too.
"""
