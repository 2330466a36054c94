table_sources = files(
  'cells.c',
  'csv.c',
  'decode.c',
  'dialects.c',
  'fields.c',
  'grouping.c',
  'header.c',
  'problems.c',
  'reader.c',
  'values.c',
)

table_dep = declare_dependency(
  link_with: static_library('table', table_sources, dependencies: [proto_dep]),
  dependencies: [proto_dep])
