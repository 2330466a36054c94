foreach name, needs : {
  'message': [files('zone.c'), [naptr_dep, ldns]],
  'chain': [files('zone.c'), [naptr_dep, ldns]],
  'records': [[], naptr_dep],
  'system': [[], naptr_dep],
}
  test(name, executable('test_' + name, 'test_@0@.c'.format(name), needs[0],
    dependencies: [unit_dep, needs[1]]), suite: 'naptr')
endforeach
