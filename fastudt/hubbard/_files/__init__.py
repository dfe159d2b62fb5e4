"""Run files: writing, resuming and loading them."""
