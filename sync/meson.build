xmlsec = dependency('xmlsec1-openssl', version: '>= 1.2.37', include_type: 'system')

sync_sources = files(
  'deferred.c',
  'fill.c',
  'forget.c',
  'receive.c',
  'selection.c',
  'sync.c',
)
subdir('wire')
subdir('trust')
subdir('own')
subdir('channel')
subdir('address')

sync_dep = declare_dependency(
  link_with: static_library('sync', sync_sources,
    dependencies: [store_dep, xml2, xmlsec, openssl, zlib]),
  dependencies: [store_dep])
