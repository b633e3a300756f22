"""What is kept of a run, and the result that is made of it."""
