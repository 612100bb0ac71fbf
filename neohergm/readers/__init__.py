"""Networks from the files that people have: tables, SBOMs, lock files and whole ecosystems."""

from neohergm.readers.reading import read

__all__ = ["read"]
