"""A partition once it is found or given: its tables, its names, and how two compare."""
