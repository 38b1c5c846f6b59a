"""This package holds the kinds of policy, and evaluates any policy by simulation."""
