foreach name : ['answers', 'damage', 'eviction', 'random_damage']
  test('cache_' + name,
    executable('test_cache_' + name, 'test_' + name + '.c', dependencies: [unit_dep, cache_dep]),
    timeout: 120)
endforeach
