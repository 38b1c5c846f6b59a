"""Policies, and their evaluation by simulation."""
