"""Geometry and operators on one rank's patch."""
