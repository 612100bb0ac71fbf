"""How work runs: compiled kernels, threads, clusters, random streams and progress."""
