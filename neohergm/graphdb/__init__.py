"""Neo4j: connecting, loading, reading, writing runs, and the local server."""

from neohergm.graphdb.database import Database, connect

__all__ = ["Database", "connect"]
