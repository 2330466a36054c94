cache_sources = files('civic_index.c', 'db.c', 'db_recall.c', 'db_txn.c', 'geo_index.c',
  'id_set.c', 'index.c', 'row.c')
subdir('store')
subdir('address')
subdir('answers')

cache_deps = [base_dep, geo_dep, proto_dep, lmdb, xxhash, openssl, threads, libm]
cache_dep = declare_dependency(
  link_with: static_library('cache', cache_sources, dependencies: cache_deps),
  dependencies: cache_deps)
