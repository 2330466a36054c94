store_sources += files('change.c', 'past.c', 'read.c', 'write.c')
