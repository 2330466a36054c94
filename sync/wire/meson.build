sync_sources += files(
  'epoch.c',
  'keys.c',
  'page.c',
  'signature.c',
  'signature_key.c',
  'summary.c',
)
