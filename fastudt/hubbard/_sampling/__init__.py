"""Moves of the field: trajectories, and moves across barriers."""
