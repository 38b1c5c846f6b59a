"""This package holds Gaussian-mixture beliefs: condensation, softmax updates and their filter."""
