foreach name : ['csv', 'reader']
  test('table-' + name, executable('test_' + name, 'test_' + name + '.c',
    dependencies: [unit_dep, table_dep]), timeout: 120)
endforeach
