"""The command line: thin click commands that import the heavy modules only when they run."""
