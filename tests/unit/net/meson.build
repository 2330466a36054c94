net_rig = static_library('net_rig', 'rig.c', dependencies: [unit_dep, net_dep, openssl])
foreach name : ['address', 'client', 'gzip', 'http', 'memory', 'server', 'thread', 'tls']
  test('net_' + name, executable('test_net_' + name, 'test_' + name + '.c',
    link_args: name == 'memory' ? ['-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc'] : [],
    link_with: net_rig, dependencies: [unit_dep, net_dep, openssl]), timeout: 120)
endforeach
