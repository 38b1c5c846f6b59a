"""This package holds the kinds of belief, and their updates."""
