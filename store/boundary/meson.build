store_sources += files(
  'civic.c',
  'clip.c',
  'future.c',
  'geo.c',
  'lookup.c',
)
