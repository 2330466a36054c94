resolver_sources += files(
  'ask.c',
  'file.c',
  'grid.c',
  'look.c',
  'prefill.c',
  'region.c',
  'spots.c',
  'status.c',
)
