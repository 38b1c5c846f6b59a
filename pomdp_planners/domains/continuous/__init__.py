"""This package holds the domains with continuous actions of Spaan and Vlassis (2005, 5.2)."""
