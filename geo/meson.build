geo_sources = files(
  'area.c',
  'build.c',
  'crossings.c',
  'engine.c',
  'draw.c',
  'gap.c',
  'near.c',
  'gap_overlay.c',
  'geojson_read.c',
  'geojson_write.c',
  'locate.c',
  'normal.c',
  'number.c',
  'outline.c',
  'overlap.c',
  'overlay.c',
  'region.c',
  'shape.c',
)

geo_dep = declare_dependency(
  link_with: static_library('geo', geo_sources,
    dependencies: [base_dep, geos, jansson, libm]),
  dependencies: [base_dep, libm])
