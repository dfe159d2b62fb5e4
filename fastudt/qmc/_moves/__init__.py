"""Moves of the field, and the samplers that are made of them."""
