# These parts need no GDAL, so that tests and the fuzzer start quickly.
import_text_dep = declare_dependency(
  link_with: static_library('import_text', 'load/dates.c', dependencies: table_dep),
  dependencies: table_dep)

import_plan_dep = declare_dependency(
  link_with: static_library('import_plan', 'load/dataset.c', 'load/pair_map.c', 'plan.c',
    dependencies: [import_text_dep, store_dep]),
  dependencies: [import_text_dep, store_dep])

gdal = dependency('gdal', include_type: 'system')
lostimport = executable('lostimport',
  'formats/archive.c', 'formats/filter.c', 'formats/json_scan.c', 'formats/kml.c',
  'formats/shape.c', 'formats/sheet.c', 'formats/source.c', 'formats/vector.c',
  'formats/workbook.c',
  'load/load.c', 'load/load_address.c', 'load/load_boundary.c', 'load/load_lost.c',
  'load/missing_geometry.c', 'load/values.c',
  'catalog.c', 'check.c', 'export.c', 'import.c', 'main.c', 'options.c', 'typos.c',
  'uncovered_points.c',
  dependencies: [import_plan_dep, config_dep, gdal, xml2], install: true)
