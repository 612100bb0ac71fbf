// One term's estimates over the runs that are kept, newest first.
// Kinds: fit, select
MATCH (run:HergmRun {label: 'Package', relationship: 'DEPENDS_ON', key: 'id'})
WHERE run.kind = 'fit' // $kind: fit or select
MATCH (run)-[:HERGM_ESTIMATED]->(e:HergmEstimate)
WHERE e.term = 'edges' // $term: the term, as the query "estimates" names it
WITH run, e
ORDER BY run.sequence DESC, e.position
RETURN toString(run.finishedAt) AS finished, run.id AS run, e.part AS part,
       e.estimate AS estimate, e.stdError AS std_error
