foreach name : ['civic', 'location', 'request', 'response', 'tokens', 'xml', 'xml_plain']
  test('proto_' + name,
    executable('test_proto_' + name, 'test_' + name + '.c', dependencies: [unit_dep, proto_dep]),
    timeout: 120)
endforeach
