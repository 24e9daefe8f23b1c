"""Incompressible Navier-Stokes on curved surfaces, by discrete exterior calculus."""

from psurfns import environment

__version__ = "0.1.0"

environment.prepare()
