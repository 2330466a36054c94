store_sources = files(
  'area.c',
  'backup.c',
  'browse.c',
  'clip_boundary.c',
  'gap.c',
  'diversion.c',
  'match.c',
  'match_all.c',
  'memo.c',
  'record.c',
  'spelling.c',
  'store.c',
  'timers.c',
  'true_boundary.c',
  'true_boundary_civic.c',
  'true_boundary_future.c',
  'true_boundary_geo.c',
  'upgrade.c',
  'validate.c',
  'values.c',
  'write.c',
)
subdir('address')

store_dep = declare_dependency(
  link_with: static_library('store', store_sources, address_sources,
    dependencies: [db_dep]),
  dependencies: [db_dep])
