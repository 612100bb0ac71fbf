// The most systemic packages of each block.
// Needs: fit, systemicness
// Bloom: most systemic of each block
MATCH (p:Package)
WHERE p.hergmBlock IS NOT NULL AND p.hergmSystemicness IS NOT NULL
WITH p
ORDER BY p.hergmSystemicness DESC, p.id
WITH p.hergmBlock AS block, collect(p) AS ranked
WITH block, ranked[..3] AS top // $each: how many packages of each block
UNWIND range(1, size(top)) AS rank
WITH block, rank, top[rank - 1] AS p
RETURN block, rank, p.id AS package, p.hergmSystemicness AS systemicness
ORDER BY block, rank
