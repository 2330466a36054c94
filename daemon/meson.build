daemon_sources = files(
  'counters.c',
  'daemon.c',
  'loop.c',
  'process.c',
  'query.c',
  'query_log.c',
  'readers.c',
  'settings.c',
  'sync_client.c',
  'sync_thread.c',
  'walk_thread.c',
  'worker.c',
  'writers_cache.c',
  'writers_store.c',
)
subdir('admin')
subdir('main')
