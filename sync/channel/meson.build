sync_sources += files(
  'inventory.c',
  'offer.c',
  'outgoing.c',
  'peers.c',
  'pull.c',
  'push.c',
  'serve.c',
)
