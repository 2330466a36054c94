daemon_sources += files(
  'client.c',
  'thread.c',
  'upkeep.c',
)
