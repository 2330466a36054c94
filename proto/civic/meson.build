proto_sources += files(
  'civic.c',
  'spelling.c',
  'street.c',
  'text.c',
  'words.c',
  'xml.c',
)

spelling_tables = files('spelling/da-no.txt', 'spelling/de.txt', 'spelling/en.txt',
  'spelling/es.txt', 'spelling/fi.txt', 'spelling/fr.txt', 'spelling/it.txt', 'spelling/nl.txt',
  'spelling/sv.txt')
install_data(spelling_tables, 'spelling/README.md',
  install_dir: get_option('datadir') / 'doc/lostd/spelling')
proto_sources += custom_target('spelling_tables.c', input: spelling_tables,
  output: 'spelling_tables.c', capture: true,
  command: [find_program('spelling/compile.py'), dependency('iso-codes').get_variable('prefix'),
    '@INPUT@'])
