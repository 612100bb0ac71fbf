// The packages that a flaw in one package can reach, nearest first.
// The package itself is at distance 0, and its direct dependents at 1.
// Bloom: blast radius of $package
MATCH (flawed:Package {id: 'libssl3'}) // $package: the package with the flaw
MATCH path = (flawed)<-[:DEPENDS_ON*0..5]-(p) // $steps: how far to follow it
WHERE all(node IN nodes(path) WHERE node:Package)
WITH p, min(length(path)) AS distance
ORDER BY distance, coalesce(p.hergmSystemicness, 0) DESC, p.id
LIMIT 100 // $limit: how many packages
RETURN p.id AS package, distance, p.hergmBlock AS block, p.hergmSystemicness AS systemicness
