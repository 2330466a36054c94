daemon_sources += files(
  'boundary_thread.c',
  'prefill_thread.c',
  'walk_thread.c',
  'writers_cache.c',
  'writers_store.c',
)
