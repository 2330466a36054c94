cache_sources = files(
  'apply.c',
  'boundaries.c',
  'entry.c',
  'evict.c',
  'exact.c',
  'file.c',
  'find.c',
  'flush.c',
  'followed.c',
  'hidden.c',
  'hidden_names.c',
  'shared.c',
  'upkeep.c',
  'versions.c',
  'neighbours.c',
  'prefilled.c',
  'names.c',
  'reader.c',
  'scrub.c',
  'select.c',
  'follow.c',
  'tables.c',
)

cache_dep = declare_dependency(
  link_with: static_library('cache', cache_sources,
    dependencies: [db_dep]),
  dependencies: [db_dep])
