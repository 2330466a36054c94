lostd = executable('lostd', 'check.c', 'main.c', 'run.c', daemon_sources, admin_sources, web_source,
  c_args: '-DLOSTD_LEAFLET_DIR="@0@"'.format(get_option('leaflet_dir')),
  dependencies: [upstream_dep, control_dep, ecrf_dep, sync_dep, table_dep, event],
  install: true, install_dir: get_option('sbindir'))
