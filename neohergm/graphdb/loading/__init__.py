"""Loading a Network into Neo4j."""
