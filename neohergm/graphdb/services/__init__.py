"""Services in Neo4j: a node for each, and their names on the packages and links that they hold."""
