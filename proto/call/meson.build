proto_sources += files('call.c', 'multipart.c', 'pidf.c')
