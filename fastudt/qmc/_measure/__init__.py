"""Observables, and their values on one field."""
