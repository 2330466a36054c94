geo_lib = static_library('geo',
  'area.c', 'build.c', 'crossings.c', 'engine.c', 'geojson.c', 'locate.c', 'normal.c',
  'number.c', 'outline.c', 'overlap.c', 'overlay.c', 'region.c', 'shape.c',
  dependencies: [base_dep, geos, libm])
geo_dep = declare_dependency(link_with: geo_lib, dependencies: [base_dep, libm])
