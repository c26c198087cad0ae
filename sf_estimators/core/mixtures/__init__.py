"""Ways to weigh experts by their past loss.

The clipped and Bayesian mixtures are proven. The fast one is a heuristic, which the regret
budget bounds.
"""
