"""This package reads and writes Anthony Cassandra's `.pomdp` model files."""

from pomdp_planners.formats.cassandra.reader import read_pomdp
from pomdp_planners.formats.cassandra.writer import write_pomdp

__all__ = ["read_pomdp", "write_pomdp"]
