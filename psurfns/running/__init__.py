"""A whole run: its folder, its restart, its time loop and its end."""
