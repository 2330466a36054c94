daemon_sources += files(
  'call.c',
  'counters.c',
  'log.c',
  'query.c',
)
