test('config', executable('test_config', 'test_config.c', dependencies: [unit_dep, config_dep]))
