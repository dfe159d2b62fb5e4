"""Threads that live for one step of one call. Only Cython code uses this module."""
