web_files = []
foreach name : ['index.html', 'icon.svg', 'map.css', 'answer.js', 'api.js', 'dom.js', 'layers.js',
    'map.js', 'shapes.js', 'status.js']
  web_files += files('../../web' / name)
endforeach
web_source = custom_target('web.c', input: web_files, output: 'web.c', capture: true,
  command: [find_program('embed.sh'), '@INPUT@'])

lostd = executable('lostd', 'admin.c', 'control.c', 'counters.c', 'courier.c', 'daemon.c',
  'inspect.c', 'inspect_lookup.c', 'inspect_map.c', 'inspect_metrics.c', 'loop.c', 'main.c',
  'process.c', 'query.c', 'settings.c', 'station.c', 'syncer.c', 'upkeep.c', 'verbs.c', 'walker.c',
  'worker.c', web_source,
  c_args: '-DLOSTD_LEAFLET_DIR="@0@"'.format(get_option('leaflet_dir')),
  dependencies: [common_dep, sync_dep, event], install: true, install_dir: get_option('sbindir'))
