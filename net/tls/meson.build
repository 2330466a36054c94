net_sources += files(
  'certificate.c',
  'context.c',
  'peer.c',
  'session.c',
  'stream.c',
)
