"""This package holds linear feedback about a planned sequence of beliefs, and executes it."""
