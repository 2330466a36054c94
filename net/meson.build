net_sources = files(
  'address.c',
  'gzip.c',
  'http.c',
  'http_head.c',
  'loop.c',
  'mailbox.c',
  'pool.c',
  'url.c',
)
subdir('tls')
subdir('client')
subdir('server')

net_dep = declare_dependency(
  link_with: static_library('net', net_sources,
    dependencies: [base_dep, event, openssl, zlib]),
  dependencies: [base_dep, event])
