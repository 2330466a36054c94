proto_sources += files(
  'base64.c',
  'encoding.c',
  'plain.c',
  'read.c',
  'reader.c',
  'tree.c',
  'write.c',
)
