"""This package reads and writes the files of models and policies."""
