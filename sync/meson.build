xmlsec = dependency('xmlsec1-openssl', include_type: 'system')

sync_sources = files(
  'adopt.c',
  'announce.c',
  'condense.c',
  'echo.c',
  'hold.c',
  'outgoing.c',
  'peers.c',
  'policy.c',
  'pull.c',
  'push.c',
  'receive.c',
  'restamp.c',
  'serve.c',
  'signature.c',
  'unusual.c',
)

sync_dep = declare_dependency(
  link_with: static_library('sync', sync_sources,
    dependencies: [store_dep, xml2, xmlsec]),
  dependencies: [store_dep])
