"""This package builds what RViz shows."""
