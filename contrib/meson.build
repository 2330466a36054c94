configure_file(input: 'systemd/lostd.service.in', output: 'lostd.service',
  configuration: {'sbindir': get_option('prefix') / get_option('sbindir')},
  install_dir: 'lib/systemd/system')
install_data('systemd/lostd.sysusers', rename: 'lostd.conf', install_dir: 'lib/sysusers.d')

completions = get_option('datadir') / 'bash-completion/completions'
foreach program : ['lostd', 'lostctl', 'lostdig', 'lostimport']
  install_data('completion/lostd.bash', rename: program, install_dir: completions)
endforeach

install_data('lostd-keygen', install_dir: get_option('bindir'), install_mode: 'rwxr-xr-x')
install_data('../etc/authoritative.conf', '../etc/forest-guide.conf', '../etc/resolver.conf',
  '../etc/ecrf.conf',
  install_dir: get_option('datadir') / 'doc/lostd/examples')
