proto_sources = files(
  'boundary.c',
  'draft2006.c',
  'exception.c',
  'location.c',
  'location_text.c',
  'mapping_read.c',
  'follow.c',
  'mapping_future.c',
  'mapping_write.c',
  'names.c',
  'nearest.c',
  'path.c',
  'planned.c',
  'request.c',
  'response_read.c',
  'response_write.c',
  'service.c',
  'service_spelling.c',
  'time.c',
  'validation.c',
)
subdir('xml')
subdir('gml')
subdir('civic')
subdir('call')

proto_dep = declare_dependency(
  link_with: static_library('proto', proto_sources,
    dependencies: [geo_dep, openssl, utf8proc, xml2, xxhash]),
  dependencies: [geo_dep])
