"""This package simulates a base in MuJoCo, which is an optional extra."""
