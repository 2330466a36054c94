store_sources += files('change.c', 'note.c', 'past.c', 'read.c', 'write.c')
