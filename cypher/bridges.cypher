// The packages that the most other blocks depend on directly.
// A flaw in one of these crosses the borders between blocks in one step.
// Needs: fit
// Bloom: bridging packages
MATCH (p:Package)<-[:DEPENDS_ON]-(dependent:Package)
WHERE dependent.hergmBlock <> p.hergmBlock
WITH p, count(DISTINCT dependent.hergmBlock) AS other_blocks,
     count(DISTINCT dependent) AS outside_dependents
ORDER BY other_blocks DESC, outside_dependents DESC, p.id
LIMIT 25 // $limit: how many packages
RETURN p.id AS package, p.hergmBlock AS block, other_blocks, outside_dependents
