lostdig_sources = files(
  'json.c',
  'main.c',
  'options.c',
  'prepare.c',
  'text.c',
)

lostdig = executable('lostdig', lostdig_sources, dependencies: [upstream_dep, event], install: true)
