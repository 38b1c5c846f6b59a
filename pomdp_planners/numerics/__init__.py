"""This package holds array types, compiled kernels, process pools and clusters."""
