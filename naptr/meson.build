naptr_sources = files(
  'message.c',
  'naptr.c',
  'question.c',
  'records.c',
  'system.c',
  'walk.c',
)

naptr_dep = declare_dependency(
  link_with: static_library('naptr', naptr_sources,
    dependencies: [net_dep, event, ldns]),
  dependencies: [net_dep])
