# Every build compiles the targets, so that they cannot rot; tests/fuzz/run also links them.
fuzzing = '-fsanitize=fuzzer-no-link' in get_option('c_args')
fuzz_xml = ['fuzz_xml.c']
fuzz_targets = {
  'address': [[], [sync_dep]],
  'call': [fuzz_xml, [proto_dep, xml2]],
  'csv': [[], [table_dep]],
  'ecrf': [fuzz_xml, [ecrf_dep, xml2]],
  'files': [[], [config_dep, ecrf_dep, naptr_dep]],
  'follow': [fuzz_xml, [proto_dep, xml2]],
  'http': [[], [net_dep, proto_dep]],
  'json': [[], [import_formats_dep]],
  'kml': [[], [import_formats_dep]],
  'naptr': [files('../../naptr/message.c'), [base_dep, ldns]],
  'pages': [[], [db_dep]],
  'recipe': [files('../../cmd/lostimport/recipe/guess.c', '../../cmd/lostimport/load/join.c',
      '../../cmd/lostimport/recipe/options.c', '../../cmd/lostimport/recipe/recipe.c'),
    [import_plan_dep, import_formats_dep]],
  'reply': [fuzz_xml, [proto_dep, xml2]],
  'request': [fuzz_xml, [proto_dep, xml2]],
  'sync': [fuzz_xml, [sync_dep, openssl, xml2]],
  'text': [[], [import_text_dep, net_dep]],
  'workbook': [[], [import_formats_dep]],
}

foreach name, needs : fuzz_targets
  build_target('fuzz_' + name, name + '.c', needs[0],
    target_type: fuzzing ? 'executable' : 'static_library',
    link_args: fuzzing ? ['-fsanitize=fuzzer'] : [],
    include_directories: include_directories('../..'), dependencies: [needs[1], xxhash])
endforeach
