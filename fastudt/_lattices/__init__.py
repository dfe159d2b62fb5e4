"""Building lattices, and reading them from files."""
