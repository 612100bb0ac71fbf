// The current estimates in log odds, with 95% intervals.
// "fit" has the parts within and between blocks; "select" gives 0 for a term that it dropped.
// Kinds: fit, select
MATCH (run:HergmRun {label: 'Package', relationship: 'DEPENDS_ON', key: 'id'})
WHERE run.current AND run.kind = 'fit' // $kind: fit or select
MATCH (run)-[:HERGM_ESTIMATED]->(e:HergmEstimate)
RETURN e.part AS part, e.term AS term, e.estimate AS estimate, e.stdError AS std_error,
       e.estimate - 1.959964 * e.stdError AS low, e.estimate + 1.959964 * e.stdError AS high,
       e.pValue AS p_value, e.note AS note
ORDER BY e.position
