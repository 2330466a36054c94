daemon_sources = files(
  'counters.c',
  'courier.c',
  'daemon.c',
  'loop.c',
  'process.c',
  'query.c',
  'settings.c',
  'station.c',
  'syncer.c',
  'upkeep.c',
  'walker.c',
  'worker.c',
)
subdir('admin')
subdir('main')
