"""The command line, with its summaries and plots."""
