// Why one package depends on another: a shortest chain of dependencies between them.
// No rows means that it does not.
// Bloom: why $package depends on $dependency
MATCH (source:Package {id: 'git'}) // $package: the package that depends
MATCH (target:Package {id: 'libgmp10'}) // $dependency: what it depends on
MATCH path = shortestPath((source)-[:DEPENDS_ON*0..]->(target))
WHERE all(node IN nodes(path) WHERE node:Package)
UNWIND range(0, length(path)) AS step
WITH step, nodes(path)[step] AS p
RETURN step, p.id AS package, p.hergmBlock AS block
ORDER BY step
