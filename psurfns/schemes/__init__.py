"""The time-stepping schemes: each fills the rows of its own system."""
