resolver_sources += files(
  'ask.c',
  'file.c',
  'grid.c',
  'look.c',
  'prefill.c',
  'region.c',
  'services.c',
  'spots.c',
  'status.c',
)
