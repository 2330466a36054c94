net_sources += files(
  'client.c',
  'link.c',
  'link_pool.c',
)
