xmlsec = dependency('xmlsec1-openssl', version: '>= 1.2.37', include_type: 'system')

sync_sources = files(
  'approval.c',
  'approval_rules.c',
  'coverage.c',
  'coverage_child.c',
  'coverage_civic.c',
  'deferred.c',
  'divergence.c',
  'diversion.c',
  'fill.c',
  'forget.c',
  'inventory.c',
  'key_rollover.c',
  'keys.c',
  'offer.c',
  'outgoing.c',
  'own_copy.c',
  'page.c',
  'peers.c',
  'policy.c',
  'promotion.c',
  'pull.c',
  'push.c',
  'receive.c',
  'republish.c',
  'selection.c',
  'serve.c',
  'signature.c',
  'summary.c',
  'sync.c',
  'trust.c',
)

sync_dep = declare_dependency(
  link_with: static_library('sync', sync_sources,
    dependencies: [store_dep, xml2, xmlsec]),
  dependencies: [store_dep])
