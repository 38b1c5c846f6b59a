"""This package reads and writes Anthony Cassandra's `.pomdp` model files."""
