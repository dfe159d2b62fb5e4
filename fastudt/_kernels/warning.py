"""The warning that the kernels issue."""


class AccuracyWarning(RuntimeWarning):
    """A result is less accurate than `tol`. The message gives the error and its cause."""

    __module__ = "fastudt"
