"""The pomdp-planners command."""
