sync_sources += files(
  'approval.c',
  'approval_rules.c',
  'authenticate.c',
  'decision.c',
  'own_copy.c',
  'policy.c',
  'trust.c',
)
