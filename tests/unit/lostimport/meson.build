foreach name : ['plan', 'values']
  test('import-' + name, executable('test_' + name, 'test_' + name + '.c',
    dependencies: [unit_dep, import_plan_dep]), timeout: 120)
endforeach
