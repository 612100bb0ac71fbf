// The blocks, largest first, with the links inside them and across their borders.
// Needs: fit
MATCH (run:HergmRun {label: 'Package', relationship: 'DEPENDS_ON', key: 'id'})
WHERE run.kind = 'fit' AND run.current
MATCH (run)-[:HERGM_FOUND]->(b:HergmBlock)
RETURN b.block AS block, b.name AS name, b.size AS size, b.density AS density,
       b.linksWithin AS links_within, b.linksOut AS links_out, b.linksIn AS links_in,
       b.description AS description
ORDER BY size DESC, block
LIMIT 50 // $limit: how many blocks
