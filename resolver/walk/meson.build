resolver_sources += files(
  'copy.c',
  'reply.c',
  'reply_cache.c',
  'timers.c',
  'waiters.c',
  'walk.c',
)
