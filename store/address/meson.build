address_sources = files(
  'batch.c',
  'datasets.c',
  'entry.c',
  'generation.c',
  'locate.c',
  'scan.c',
  'sorter.c',
  'validate.c',
)
