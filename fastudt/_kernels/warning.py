"""The warning that the kernels issue."""


class AccuracyWarning(RuntimeWarning):
    """A result is less accurate than `tol`. The message gives the error and its cause."""

    __module__ = "fastudt"

    _error = float("inf")  # the estimate, where there is one


def error_in(warning: object) -> float:
    """Zero for any other kind."""
    return warning._error if isinstance(warning, AccuracyWarning) else 0.0
