"""This package says what a POMDP is, with a class and its checks for each kind."""
