"""The module's first name, which released programs and pickles use."""

from .paper.normal_location import AdaptiveNormalLocation, NormalLocationNML

__all__ = ["AdaptiveNormalLocation", "NormalLocationNML"]
