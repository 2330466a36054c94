lostctl = executable('lostctl', 'columns.c', 'main.c', dependencies: common_dep,
  install: true, install_dir: get_option('sbindir'))
