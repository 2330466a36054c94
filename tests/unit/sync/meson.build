test('sync-scenarios',
  executable('replay_sync', 'replay.c', 'mesh.c', 'settings.c', script_sources,
    dependencies: [unit_dep, sync_dep, openssl]),
  args: meson.project_source_root() / 'tests/scenarios/sync', timeout: 120)
