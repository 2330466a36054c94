lostdig = executable('lostdig', 'json.c', 'main.c', 'options.c', 'prepare.c', 'text.c',
  dependencies: [common_dep, event], install: true)
