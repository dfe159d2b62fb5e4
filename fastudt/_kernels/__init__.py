"""Compiled kernels and the set-up they need. Private; engine.pxi is the table of contents."""
