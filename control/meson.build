control_sources = files(
  'control_socket.c',
  'report.c',
)

control_dep = declare_dependency(
  link_with: static_library('control', control_sources,
    dependencies: [proto_dep]),
  dependencies: [proto_dep])
