// How many packages a flaw in one package can reach, step by step.
MATCH (flawed:Package {id: 'libssl3'}) // $package: the package with the flaw
MATCH path = (flawed)<-[:DEPENDS_ON*0..5]-(p) // $steps: how far to follow it
WHERE all(node IN nodes(path) WHERE node:Package)
WITH p, min(length(path)) AS distance
WHERE distance > 0
WITH distance, count(*) AS reached
ORDER BY distance
WITH collect(reached) AS counts
UNWIND range(1, size(counts)) AS step
RETURN step, counts[step - 1] AS newly_reached,
       reduce(total = 0, reached IN counts[..step] | total + reached) AS reached_so_far
