"""Compiled searches: breadth-first from one source or from 512, and strong components."""
