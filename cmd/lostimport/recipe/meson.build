import_sources += files(
  'guess.c',
  'recipe.c',
  'suggest.c',
)
