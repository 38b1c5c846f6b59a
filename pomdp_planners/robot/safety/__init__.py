"""This package stands between a task's commands and the base."""
