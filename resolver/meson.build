resolver_sources = files(
  'resolver.c',
)
subdir('answer')
subdir('walk')
subdir('boundary')
subdir('prefill')

resolver_dep = declare_dependency(
  link_with: static_library('resolver', resolver_sources,
    dependencies: [store_dep, cache_dep]),
  dependencies: [store_dep, cache_dep])
