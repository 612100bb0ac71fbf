// The packages to secure, in the order of the protection list.
// Needs: protect
// Bloom: packages to protect
MATCH (p:Package)
WHERE p.hergmProtectionRank IS NOT NULL
RETURN p.hergmProtectionRank AS rank, p.id AS package, p.hergmSystemicness AS systemicness,
       p.hergmBlock AS block
ORDER BY rank
