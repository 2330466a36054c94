web_files = []
foreach name : ['index.html', 'icon.svg', 'map.css', 'answer.js', 'api.js', 'dom.js', 'layers.js',
    'link.js', 'map.js', 'shapes.js', 'status.js']
  web_files += files('../../web' / name)
endforeach
web_source = custom_target('web.c', input: web_files, output: 'web.c', capture: true,
  command: [find_program('embed.sh'), '@INPUT@'])

admin_sources = files(
  'admin.c',
  'control_server.c',
  'lookup.c',
  'map.c',
  'metrics.c',
  'metrics_ecrf.c',
  'metrics_format.c',
  'metrics_prefill.c',
  'metrics_sync.c',
  'metrics_upstream.c',
  'status.c',
  'verbs.c',
  'verbs_diversion.c',
  'verbs_ecrf.c',
  'verbs_gaps.c',
  'verbs_history.c',
  'verbs_prefill.c',
  'verbs_sync.c',
  'verbs_verify.c',
  'words.c',
)
