xmlsec = dependency('xmlsec1-openssl', include_type: 'system')

sync_sources = files(
  'approval.c',
  'approval_rules.c',
  'coverage.c',
  'coverage_child.c',
  'coverage_civic.c',
  'key_rollover.c',
  'keys.c',
  'outgoing.c',
  'own_copy.c',
  'peers.c',
  'policy.c',
  'pull.c',
  'push.c',
  'receive.c',
  'serve.c',
  'signature.c',
  'sync.c',
)

sync_dep = declare_dependency(
  link_with: static_library('sync', sync_sources,
    dependencies: [store_dep, xml2, xmlsec]),
  dependencies: [store_dep])
