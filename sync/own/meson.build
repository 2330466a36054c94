sync_sources += files(
  'coverage.c',
  'coverage_child.c',
  'coverage_civic.c',
  'divergence.c',
  'diversion.c',
  'carry.c',
  'area_diversion.c',
  'identity.c',
  'key_rollover.c',
  'promotion.c',
  'republish.c',
)
