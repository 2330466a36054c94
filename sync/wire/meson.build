sync_sources += files(
  'keys.c',
  'page.c',
  'signature.c',
  'signature_key.c',
  'summary.c',
)
