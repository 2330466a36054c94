cache_sources += files('area.c', 'backup.c', 'browse.c', 'civic_truth.c', 'match.c', 'narrow.c',
  'record.c', 'rework.c', 'store.c', 'timers.c', 'truth.c', 'validate.c', 'values.c', 'write.c')
