test('select', executable('test_select', 'test_select.c', dependencies: [unit_dep, upstream_dep]))
