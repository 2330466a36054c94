store_sources = files(
  'area.c',
  'backup.c',
  'browse.c',
  'civic_truth.c',
  'match.c',
  'narrow.c',
  'record.c',
  'rework.c',
  'store.c',
  'timers.c',
  'truth.c',
  'validate.c',
  'values.c',
  'write.c',
)
subdir('address')

store_dep = declare_dependency(
  link_with: static_library('store', store_sources, address_sources,
    dependencies: [db_dep]),
  dependencies: [db_dep])
