"""The errors that the jobs raise. Each has a text of one or two lines, fit to show to a user."""

from eaad_filters.core.parameters import ParameterError, did_you_mean

__all__ = ["DataError", "ParameterError", "describe_failure", "did_you_mean"]


class DataError(ValueError):
    """Volumes that were read correctly, but cannot be used as asked."""


def describe_failure(error: Exception) -> str:
    if isinstance(error, DataError | ParameterError):
        return str(error)
    from eaad_formats import VolumeFileError

    if isinstance(error, VolumeFileError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory. `diffuse` and `denoise` work in slabs if given --max-memory."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    cause = str(error).strip().partition("\n")[0]
    return f"unexpected {type(error).__name__}: {cause}\nRun again with --debug for the details."
