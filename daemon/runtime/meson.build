daemon_sources += files(
  'daemon.c',
  'jobs.c',
  'loop.c',
  'prefill_input.c',
  'process.c',
  'readers.c',
  'settings.c',
  'snapshot.c',
)
