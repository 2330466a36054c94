daemon_sources += files(
  'daemon.c',
  'loop.c',
  'poster.c',
  'prefill_input.c',
  'process.c',
  'readers.c',
  'settings.c',
)
