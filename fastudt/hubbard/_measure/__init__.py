"""Wick's theorem, the measured chains, statistics and results."""
