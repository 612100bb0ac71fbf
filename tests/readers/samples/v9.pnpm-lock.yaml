lockfileVersion: '9.0'

importers:
  .:
    dependencies:
      '@web/cart':
        specifier: ^1.0.0
        version: 1.0.0(coin@1.10.0)
      till:
        specifier: workspace:*
        version: link:packages/till
  packages/till:
    devDependencies:
      money:
        specifier: npm:coin@^1
        version: coin@1.10.0

packages:
  '@web/cart@1.0.0':
    peerDependencies:
      coin: '*'
  coin@1.10.0: {}

snapshots:
  '@web/cart@1.0.0(coin@1.10.0)':
    dependencies:
      coin: 1.10.0
  coin@1.10.0: {}
