// The services, each with its file and the number of packages that it holds.
// Needs: services
MATCH (s:HergmService {label: 'Package', relationship: 'DEPENDS_ON', key: 'id'})
RETURN s.name AS service, s.file AS file, s.packages AS packages
ORDER BY service
