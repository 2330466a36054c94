daemon_sources += files('answers.c', 'forest.c', 'probe.c', 'suspects.c', 'verify.c')
