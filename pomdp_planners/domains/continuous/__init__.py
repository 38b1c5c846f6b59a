"""The two domains with continuous actions of Spaan and Vlassis 2005, section 5.2."""
