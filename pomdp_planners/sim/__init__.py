"""The simulated base, its sensors, and whole episodes."""
