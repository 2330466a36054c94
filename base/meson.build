base_needs = [threads, utf8proc]
base_dep = declare_dependency(
  link_with: static_library('base', 'arena.c', 'buf.c', 'clock.c', 'encoding.c',
  'error.c', 'file.c', 'log.c', 'user.c',
    'text.c', include_directories: headers, dependencies: base_needs),
  include_directories: headers, dependencies: [threads, libm])
