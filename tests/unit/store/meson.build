store_fixture = static_library('store_fixture', 'fixture.c', dependencies: [unit_dep, cache_dep])

foreach name : ['db', 'records', 'match', 'truth', 'civic', 'backup']
  test('store-' + name, executable('test_store_' + name, 'test_' + name + '.c',
    link_with: store_fixture, dependencies: [unit_dep, cache_dep]), timeout: 120)
endforeach
