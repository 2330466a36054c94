resolver_sources += files(
  'cut.c',
  'fetch.c',
  'fetch_read.c',
  'offer.c',
  'reply_sources.c',
  'server_style.c',
  'walk.c',
)
