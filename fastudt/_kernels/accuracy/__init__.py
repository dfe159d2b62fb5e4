"""One policy for accuracy."""
