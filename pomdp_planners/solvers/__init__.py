"""This package holds the algorithms that turn a model into a policy."""
