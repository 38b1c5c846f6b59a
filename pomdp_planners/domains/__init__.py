"""This package holds the problems of the papers, as models."""
