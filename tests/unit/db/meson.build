test('db', executable('test_db', 'test_db.c',
  link_with: store_fixture, dependencies: [unit_dep, store_dep]), timeout: 120)
