"""The exceptions and the warning that the package raises on purpose."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message says what, where and the mend."""


class StorageError(OSError):
    """Results could not be written, or what was stored does not read back."""


class AccuracyWarning(UserWarning):
    """A run ended, but its answer deserves a second look."""
