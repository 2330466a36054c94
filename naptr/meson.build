naptr_needs = [net_dep, event, ldns]
naptr_dep = declare_dependency(
  link_with: static_library('naptr', 'message.c', 'naptr.c', 'question.c', 'records.c', 'system.c',
    'walk.c', dependencies: naptr_needs),
  dependencies: net_dep)
