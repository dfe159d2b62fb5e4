"""The asv suite. Workloads are built in setup, never at import."""
