"""This package drives to a point: the navigation policy, its route, and the path follower."""
