"""The package lists and database dumps of whole ecosystems."""
