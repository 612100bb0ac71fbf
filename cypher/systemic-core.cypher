// A picture for Browser: the most systemic packages and the links among them.
// Needs: systemicness
MATCH (p:Package)
WHERE p.hergmSystemicness IS NOT NULL
WITH p
ORDER BY p.hergmSystemicness DESC, p.id
LIMIT 25 // $limit: how many packages
WITH collect(p) AS core
UNWIND core AS package
OPTIONAL MATCH (package)-[link:DEPENDS_ON]->(dependency)
WHERE dependency IN core
RETURN package, link, dependency
