proto_sources += files(
  'encoding.c',
  'plain.c',
  'read.c',
  'reader.c',
  'tree.c',
  'write.c',
)
