"""This package holds Rooms and Office (Grady, Moll and Kavraki 2015, section V-C)."""
