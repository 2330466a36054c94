foreach name : ['build', 'number', 'overlay', 'predicates', 'shape']
  test('geo_' + name,
    executable('test_geo_' + name, 'test_' + name + '.c', dependencies: [unit_dep, geo_dep, geos]),
    timeout: 120)
endforeach
