"""The fermion matrix: its slices, the scan over clusters, and what is read off it."""
