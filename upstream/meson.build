upstream_sources = files(
  'exchange.c',
  'exchange_ask.c',
  'exchange_attempt.c',
  'select.c',
  'watch.c',
  'watch_file.c',
)

upstream_dep = declare_dependency(
  link_with: static_library('upstream', upstream_sources,
    dependencies: [config_dep, naptr_dep]),
  dependencies: [config_dep, naptr_dep])
