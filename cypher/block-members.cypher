// A block's members, those with the most direct dependents first.
// Needs: fit
// Bloom: members of block $block
MATCH (p:Package)
WHERE p.hergmBlock = 1 // $block: the block's number
CALL (p) {
  MATCH (p)<-[:DEPENDS_ON]-(dependent:Package)
  WHERE dependent <> p
  RETURN count(DISTINCT dependent) AS dependents
}
WITH p, dependents
ORDER BY dependents DESC, p.id
LIMIT 25 // $limit: how many members
RETURN p.id AS package, dependents, p.hergmSystemicness AS systemicness,
       p.hergmBlockProbability AS block_probability
