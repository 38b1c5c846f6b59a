"""The task `search`: find a person in a home."""
