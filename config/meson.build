config_sources = files(
  'config.c',
  'config_ecrf.c',
  'config_options.c',
  'config_parse.c',
  'config_prefill.c',
  'config_sync.c',
  'config_tls.c',
  'config_tokens.c',
  'config_values.c',
)

config_dep = declare_dependency(
  link_with: static_library('config', config_sources,
    dependencies: [resolver_dep, net_dep]),
  dependencies: [resolver_dep, net_dep])
