"""The saved queries: fitting them to a graph, running them, and offering them in Bloom."""
