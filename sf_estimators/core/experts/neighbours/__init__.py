"""Neighbour experts: kernel ridge, solved exactly among a row's nearest, with learned widths.

There are two. The rough one has the kernel exp(-sum of w |gap|), which suits tables. The smooth one
has Matérn 3/2 on the root of the sum of w gap^2, which suits physics.
"""
