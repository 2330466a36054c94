lostctl_sources = files(
  'backup.c',
  'columns.c',
  'main.c', 'wait.c',
)

lostctl = executable('lostctl', lostctl_sources, dependencies: [config_dep, control_dep],
  install: true, install_dir: get_option('sbindir'))
