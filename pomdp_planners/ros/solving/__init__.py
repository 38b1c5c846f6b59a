"""This package runs `solver_server`'s problems in worker processes."""
