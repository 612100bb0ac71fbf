// The blocks, largest first, with the links inside them and across their borders.
// Needs: fit
MATCH (run:HergmRun {label: 'Package', relationship: 'DEPENDS_ON', key: 'id'})
WHERE run.kind = 'fit' AND run.current
MATCH (run)-[:HERGM_FOUND]->(b:HergmBlock)
WITH b
ORDER BY b.size DESC, b.block
LIMIT 50 // $limit: how many blocks
RETURN b.block AS block, b.name AS name, b.size AS size, b.density AS density,
       reduce(total = 0, links IN [(b)-[f:HERGM_LINKS_TO]->(b) | f.links]
              | total + links) AS links_inside,
       reduce(total = 0, links IN [(b)-[f:HERGM_LINKS_TO]->(other) WHERE other <> b | f.links]
              | total + links) AS links_out,
       reduce(total = 0, links IN [(b)<-[f:HERGM_LINKS_TO]-(other) WHERE other <> b | f.links]
              | total + links) AS links_in
