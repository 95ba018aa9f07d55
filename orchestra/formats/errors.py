"""The one error of this package."""


class FormatError(ValueError):
    """Text that cannot be read, or that can be read in two ways. The caller adds the file's name."""
