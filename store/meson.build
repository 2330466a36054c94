store_sources = files(
  'area.c',
  'answer.c',
  'backup.c',
  'browse.c',
  'checks.c',
  'diversion.c',
  'gap.c',
  'match.c',
  'match_all.c',
  'memo.c',
  'open.c',
  'record.c',
  'spelling.c',
  'store.c',
  'timers.c',
  'upgrade.c',
  'validate.c',
  'values.c',
  'write.c',
)
subdir('boundary')
subdir('journal')
subdir('address')

store_dep = declare_dependency(
  link_with: static_library('store', store_sources, address_sources,
    dependencies: [db_dep]),
  dependencies: [db_dep])
