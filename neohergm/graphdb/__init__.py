"""Neo4j: connecting, loading, reading, storing runs, saved queries, and the local server."""
