"""The errors that users are meant to read: each names the place, the cause and the remedy."""


class OrchestraError(Exception):
    """The campaign could not go on. The command line exits with status 1."""

    exit_status = 1


class InputError(OrchestraError, ValueError):
    """A file, argument or log is unusable as given. The command line exits with status 2."""

    exit_status = 2
