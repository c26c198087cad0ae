"""The module's first name, which released programs and pickles use."""

from .paper.bayesian_logistic import BayesianLogistic

__all__ = ["BayesianLogistic"]
