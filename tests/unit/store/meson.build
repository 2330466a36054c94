store_fixture = static_library('store_fixture', 'fixture.c', dependencies: [unit_dep, store_dep])

foreach name : ['addresses', 'backup', 'civic', 'match', 'records', 'sorter', 'true_boundary']
  test('store-' + name, executable('test_store_' + name, 'test_' + name + '.c',
    link_with: store_fixture, dependencies: [unit_dep, store_dep]), timeout: 120)
endforeach

# For tests/e2e/test_random_forests.py.
executable('lostimport-no-subtraction', 'no_subtraction.c',
  objects: lostimport.extract_all_objects(recursive: false), link_args: '-Wl,--wrap=geo_remainder',
  dependencies: [import_plan_dep, import_formats_dep, config_dep, sync_dep, openssl])
