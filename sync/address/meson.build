sync_sources += files(
  'addresses.c',
  'channel.c',
  'commands.c',
  'load.c',
  'manifest.c',
  'offer.c',
  'pack.c',
  'pages.c',
  'record.c',
  'trust.c',
  'want.c',
)
