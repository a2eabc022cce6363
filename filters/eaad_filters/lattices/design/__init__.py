"""Derivative filters for any regular lattice, from the Taylor series (Hossain's thesis, chapter 4)."""
