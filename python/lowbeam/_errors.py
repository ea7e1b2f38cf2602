"""What can go wrong."""


class LowbeamError(Exception):
    """The base of this package's exceptions."""


class InputError(LowbeamError, ValueError):
    """The case, or a file that it names, cannot be used."""


class FileError(LowbeamError, OSError):
    """A file could not be read or written."""


class DeviceError(LowbeamError, RuntimeError):
    """The device is missing, out of memory or lost."""


class SolverError(LowbeamError, RuntimeError):
    """The solve diverged."""


class LowbeamWarning(UserWarning):
    """Something that you should know before trusting a result."""
