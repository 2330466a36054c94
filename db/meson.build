db_sources = files(
  'civic_index.c',
  'db.c',
  'db_copy.c',
  'db_pages.c',
  'db_recall.c',
  'db_txn.c',
  'geo_index.c',
  'id_set.c',
  'index.c',
  'row.c',
)

db_dep = declare_dependency(
  link_with: static_library('db', db_sources,
    dependencies: [proto_dep, lmdb, xxhash, openssl]),
  dependencies: [proto_dep, lmdb, xxhash, openssl])
