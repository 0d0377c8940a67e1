"""Searching for a design, by sampling or on a surrogate."""
