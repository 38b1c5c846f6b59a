"""This package draws models, policies, maps and runs, with Matplotlib."""
