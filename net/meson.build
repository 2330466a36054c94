net_sources = files(
  'address.c',
  'client.c',
  'connection.c',
  'gzip.c',
  'http.c',
  'http_head.c',
  'limiter.c',
  'link.c',
  'listener.c',
  'loop.c',
  'mailbox.c',
  'pool.c',
  'proxy.c',
  'request.c',
  'server.c',
  'stream.c',
  'tls.c',
  'url.c',
)

net_dep = declare_dependency(
  link_with: static_library('net', net_sources,
    dependencies: [base_dep, event, openssl, zlib]),
  dependencies: [base_dep, event])
