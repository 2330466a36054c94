resolver_sources += files(
  'ask.c',
  'conclude.c',
  'copy.c',
  'reply.c',
  'reply_cache.c',
  'reply_state.c',
  'rivals.c',
  'timers.c',
  'waiters.c',
  'walk.c',
)
