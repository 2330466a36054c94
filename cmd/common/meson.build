common_needs = [resolver_dep, naptr_dep, net_dep, cache_dep, proto_dep, geo_dep, base_dep]
common_sources = files('config.c', 'config_options.c', 'config_text.c', 'config_values.c')
common_sources += files('exchange.c', 'exchange_ask.c', 'exchange_attempt.c')
common_sources += files('control_socket.c', 'report.c')
common_dep = declare_dependency(
  link_with: static_library('common', common_sources, dependencies: [common_needs, confuse, event]),
  include_directories: include_directories('.', '..'), dependencies: common_needs)
