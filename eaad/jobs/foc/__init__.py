"""Souza, Udupa and Madabhushi's filter operating characteristic."""
