resolver_sources = files(
  'answer.c',
  'copy.c',
  'digest.c',
  'find.c',
  'keep.c',
  'list.c',
  'match.c',
  'redirects.c',
  'respond.c',
  'route.c',
  'timers.c',
  'vouch.c',
  'waiters.c',
  'walk.c',
)

resolver_dep = declare_dependency(
  link_with: static_library('resolver', resolver_sources,
    dependencies: [store_dep, cache_dep]),
  dependencies: [store_dep, cache_dep])
