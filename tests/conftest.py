"""Start MPI as the package does, before any test module imports a part of it."""

from psurfns import environment

environment.start_mpi()
