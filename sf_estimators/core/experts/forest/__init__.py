"""Boosted trees that regrow: one forest serves, while the next grows a little at each row.

A tree is symmetric, as in CatBoost (Prokhorenkova et al., 2018): a level's nodes share one split.
"""
