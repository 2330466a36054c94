naptr_sources = files(
  'chain.c',
  'message.c',
  'naptr.c',
  'question.c',
  'records.c',
  'system.c',
)

naptr_dep = declare_dependency(
  link_with: static_library('naptr', naptr_sources,
    dependencies: [net_dep, event, ldns]),
  dependencies: [net_dep])
