cache_sources += files('apply.c', 'entry.c', 'evict.c', 'exact.c', 'file.c', 'find.c', 'flush.c',
  'guard.c', 'reader.c', 'scrub.c', 'tables.c')
