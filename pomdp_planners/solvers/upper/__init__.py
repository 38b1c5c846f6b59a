"""This package holds an upper bound on a tabular model's value that tightens as it is worked on."""
