ecrf_sources = files(
  'change_sets.c',
  'change_summary.c',
  'discrepancy.c',
  'discrepancy_store.c',
  'event_queue.c',
  'gap_survey.c',
  'json.c',
  'jws.c',
  'log_event.c',
  'state.c',
)

ecrf_dep = declare_dependency(
  link_with: static_library('ecrf', ecrf_sources,
    dependencies: [store_dep, jansson, openssl, xxhash]),
  dependencies: [store_dep, jansson])
