import_sources += files(
  'guess.c',
  'options.c',
  'registers.c',
  'recipe.c',
  'suggest.c',
)
