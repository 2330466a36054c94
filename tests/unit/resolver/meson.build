test('scenarios',
  executable('replay', 'replay.c', 'messages.c', script_sources,
    dependencies: [unit_dep, resolver_dep]),
  args: meson.project_source_root() / 'tests/scenarios', timeout: 120)
