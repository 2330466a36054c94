daemon_sources += files(
  'boundary_thread.c',
  'cache_thread.c',
  'dereference.c',
  'prefill_thread.c',
  'walk_thread.c',
)
