"""Models of particular problems."""
