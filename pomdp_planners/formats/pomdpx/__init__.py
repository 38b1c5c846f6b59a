"""This package reads POMDPX, APPL's factored XML model files, as leniently as APPL does."""

from pomdp_planners.formats.pomdpx.reader import read_pomdpx

__all__ = ["read_pomdpx"]
