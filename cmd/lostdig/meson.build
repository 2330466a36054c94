lostdig_sources = files(
  'batch.c',
  'batch_csv.c',
  'dig.c',
  'json.c',
  'main.c',
  'options.c',
  'prepare.c',
  'text.c',
)

lostdig = executable('lostdig', lostdig_sources, dependencies: [table_dep, upstream_dep, event],
  install: true)
