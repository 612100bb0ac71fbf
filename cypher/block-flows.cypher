// The heaviest flows between blocks: which block depends on which.
// The probability is the share of such pairs of packages that are linked.
// Needs: fit
MATCH (run:HergmRun {label: 'Package', relationship: 'DEPENDS_ON', key: 'id'})
WHERE run.kind = 'fit' AND run.current
MATCH (run)-[:HERGM_FOUND]->(source:HergmBlock)-[flow:HERGM_LINKS_TO]->(target:HergmBlock)
WHERE source <> target
RETURN source.block AS from_block, source.name AS from_name,
       target.block AS to_block, target.name AS to_name,
       flow.links AS links, flow.probability AS probability,
       source.description AS from_description, target.description AS to_description
ORDER BY links DESC, from_block, to_block
LIMIT 25 // $limit: how many flows
