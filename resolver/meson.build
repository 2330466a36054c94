resolver_sources = files('answer.c', 'copy.c', 'digest.c', 'find.c', 'keep.c', 'list.c',
  'match.c', 'redirects.c', 'respond.c', 'route.c', 'select.c', 'timers.c', 'vouch.c',
  'waiters.c', 'walk.c')

resolver_dep = declare_dependency(
  link_with: static_library('resolver', resolver_sources, dependencies: [cache_dep, xxhash]),
  dependencies: [cache_dep, xxhash])
