configure_file(input: 'systemd/lostd.service.in', output: 'lostd.service',
  configuration: {'sbindir': get_option('prefix') / get_option('sbindir')},
  install_dir: 'lib/systemd/system')
configure_file(input: 'systemd/lostd-feeds.service.in', output: 'lostd-feeds.service',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/systemd/system')
install_data('systemd/lostd-feeds.timer', install_dir: 'lib/systemd/system')
install_data('systemd/lostd.sysusers', rename: 'lostd.conf', install_dir: 'lib/sysusers.d')

completions = get_option('datadir') / 'bash-completion/completions'
foreach program : ['lostd', 'lostctl', 'lostdig', 'lostimport']
  install_data('completion/lostd.bash', rename: program, install_dir: completions)
endforeach

install_data('lostd-keygen', install_dir: get_option('bindir'), install_mode: 'rwxr-xr-x')

# The manual keeps the layout of the source tree, so that its links hold.
manual = get_option('datadir') / 'doc/lostd'
install_data('../CHANGELOG.md', '../CONTRIBUTING.md', '../LICENSE', '../README.md',
  '../SECURITY.md', '../packages.txt', install_dir: manual)
install_subdir('../docs', exclude_files: 'man/meson.build', strip_directory: true,
  install_dir: manual / 'docs')
install_subdir('../etc', strip_directory: true, install_dir: manual / 'examples')
install_symlink('etc', pointing_to: 'examples', install_dir: manual)
foreach recipe : ['haproxy', 'kamailio', 'prometheus', 'recipes']
  install_subdir(recipe, install_dir: manual / 'contrib')
endforeach
