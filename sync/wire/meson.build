sync_sources += files(
  'base64.c',
  'canonical.c',
  'keys.c',
  'page.c',
  'signature.c',
  'signature_key.c',
  'signature_own.c',
  'summary.c',
)
