daemon_sources += files('answers.c', 'forest.c', 'probe.c', 'verify.c')
