daemon_sources += files(
  'counters.c',
  'log.c',
  'query.c',
)
