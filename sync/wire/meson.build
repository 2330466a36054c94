sync_sources += files(
  'base64.c',
  'keys.c',
  'page.c',
  'signature.c',
  'signature_key.c',
  'summary.c',
)
