"""The distributed matrix and the ways to solve with it."""
