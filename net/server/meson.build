net_sources += files(
  'connection.c',
  'connection_peer.c',
  'limiter.c',
  'listener.c',
  'proxy.c',
  'request.c',
  'server.c',
)
