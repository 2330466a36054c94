import_sources += files(
  'address.c',
  'check.c',
  'range.c',
  'typos.c',
)
