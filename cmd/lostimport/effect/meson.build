import_sources += files(
  'address.c',
  'area.c',
  'box_index.c',
  'effect.c',
  'routes.c',
  'sorted_addresses.c',
)
