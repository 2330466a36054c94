proto_sources += files(
  'coordinates.c',
  'read.c',
  'write.c',
)
