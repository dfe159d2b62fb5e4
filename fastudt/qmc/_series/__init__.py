"""Samples in bins, and what their histories say of an error."""
