"""Reading a graph from Neo4j: its nodes, its links, and the Network that they make."""
