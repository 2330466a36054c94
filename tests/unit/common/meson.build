test('config', executable('test_config', 'test_config.c', dependencies: [unit_dep, common_dep]))
