resolver_sources = files(
  'all_mappings.c',
  'answer.c',
  'copy.c',
  'default_mapping.c',
  'find.c',
  'gap.c',
  'guess.c',
  'guess_choice.c',
  'list.c',
  'match.c',
  'redirect_cache.c',
  'reply.c',
  'reply_boundary.c',
  'reply_cache.c',
  'resolver.c',
  'respond.c',
  'route.c',
  'route_cache.c',
  'timers.c',
  'waiters.c',
  'walk.c',
)

resolver_dep = declare_dependency(
  link_with: static_library('resolver', resolver_sources,
    dependencies: [store_dep, cache_dep]),
  dependencies: [store_dep, cache_dep])
