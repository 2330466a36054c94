daemon_sources += files(
  'gap_watch.c',
  'log_delivery.c',
  'log_events.c',
  'service_state.c',
  'web_services.c',
)
