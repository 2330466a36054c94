proto_sources += files(
  'civic.c',
  'number.c',
  'street_name.c',
  'spelling.c',
  'street.c',
  'text.c',
  'words.c',
  'xml.c',
)

spelling_tables = []
foreach table : ['au-nz', 'ca', 'cs-sk', 'da-no', 'de', 'en', 'es', 'fi', 'fr', 'gb', 'it', 'names',
                 'netherlands', 'nl', 'pl', 'portugal', 'pt', 'sv', 'us']
  spelling_tables += files('spelling' / table + '.txt')
endforeach
install_data(spelling_tables, 'spelling/README.md',
  install_dir: get_option('datadir') / 'doc/lostd/spelling')
proto_sources += custom_target('spelling_tables.c', input: spelling_tables,
  output: 'spelling_tables.c', capture: true,
  command: [find_program('spelling/compile.py'), dependency('iso-codes').get_variable('prefix'),
    '@INPUT@'])
