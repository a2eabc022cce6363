"""The errors that the jobs raise. Each has a text of one or two lines, fit to show to a user."""

from eaad_filters.core.parameters import ParameterError, did_you_mean, no_effect

__all__ = ["DataError", "ParameterError", "did_you_mean", "no_effect"]


class DataError(ValueError):
    """Volumes that were read correctly, but cannot be used as asked."""
