"""The machine: LAPACK, threads, vectors and the operating system."""
