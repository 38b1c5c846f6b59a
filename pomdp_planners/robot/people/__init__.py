"""This package tracks people: where they can be, what detects them, what is said of them."""
