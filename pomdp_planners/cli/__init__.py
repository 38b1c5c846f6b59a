"""This package is the command `pomdp-planners`, with a module for each of its commands."""
