"""Boosted trees that regrow: one forest serves, while the next grows a little at each row.

A tree is symmetric, as in CatBoost (Prokhorenkova et al., 2018): all nodes of a level share a split.
"""
