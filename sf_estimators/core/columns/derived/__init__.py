"""Columns that a learner derives from a row's slots, and the evidence by which they are added."""
