"""This package simulates the base, its sensors and people, and runs episodes of any task.

A module with the name of a task holds its `SCENE`: its hidden truth and its test of success.
"""
