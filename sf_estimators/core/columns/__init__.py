"""From raw values to coordinates that are free of units.

The frame is fitted to the first rows, and a column is refitted when its values outgrow it.
"""
