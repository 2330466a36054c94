daemon_sources += files(
  'health.c',
  'worker.c',
)
