"""Surfaces and their triangulations: plain NumPy, no MPI."""
