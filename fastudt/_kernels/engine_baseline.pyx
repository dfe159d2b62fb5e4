"""The kernels for any processor."""

include "engine.pxi"
