sync_sources += files(
  'inventory.c',
  'offer.c',
  'outgoing.c',
  'peers.c',
  'progress.c',
  'pull.c',
  'push.c',
  'serve.c',
)
