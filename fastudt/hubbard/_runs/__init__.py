"""Runs of the simulation: the command line, its files, summaries and plots."""
