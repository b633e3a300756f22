"""A search for the faults that break an algorithm."""
