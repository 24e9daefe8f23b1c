"""The failures that users are told about. Any other exception is our bug."""

NOT_FINITE = 'the solution is no longer finite; try a smaller time.step, a finer mesh, or the scheme "bdf2"'


class PsurfnsError(Exception):
    """A failure whose message names its cause and its remedy."""

    exit_status = 1


class InputError(PsurfnsError):
    """The case, the mesh, a checkpoint or the output folder cannot be used."""

    exit_status = 2


class ComputationError(PsurfnsError):
    """A linear solve failed, or the solution is no longer finite."""


class StoppedError(PsurfnsError):
    """A stop was asked for while the mesh was being made, before there was anything to keep."""

    exit_status = 75  # EX_TEMPFAIL: try again
