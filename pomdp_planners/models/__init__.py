"""What a POMDP is."""
