"""This package holds the policies for generative models, whose belief is a particle set."""
