daemon_sources += files('client.c', 'relay.c', 'server.c', 'thread.c')
