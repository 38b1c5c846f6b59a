"""This package holds beliefs of one Gaussian, or of two at a constraint (Erez and Smart 2010)."""
