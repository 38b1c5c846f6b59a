"""The tasks `exposure` and `rescue`: POMDP+Online (Grady et al. 2015, Algorithm 1)."""
