// Which services have one flaw, by any of its ids, and in which package.
// Needs: audit
WITH 'CVE-2021-44228' AS asked // $advisory: the id of the advisory, or an alias
MATCH (run:HergmRun {label: 'Package', relationship: 'DEPENDS_ON', key: 'id'})
      -[:HERGM_FOUND]->(f:HergmFinding)
WHERE run.current AND any(name IN f.aliases + f.advisory WHERE toUpper(name) = toUpper(asked))
UNWIND CASE WHEN size(f.heldBy) > 0 THEN f.heldBy ELSE [null] END AS service
RETURN service, f.package AS package, f.advisory AS advisory, f.fixed AS fixed
ORDER BY service, package
