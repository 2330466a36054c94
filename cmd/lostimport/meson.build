# The readers of text need no GDAL, so that tests and the fuzzer start quickly.
import_text_dep = declare_dependency(
  link_with: static_library('import_text', 'cells.c', 'csv.c', 'dates.c', 'decode.c', 'fields.c',
    'report.c', 'table.c', dependencies: [base_dep, geo_dep, proto_dep]),
  dependencies: [base_dep, geo_dep, proto_dep])

import_plan_dep = declare_dependency(
  link_with: static_library('import_plan', 'dataset.c', 'names.c', 'plan.c',
    dependencies: [import_text_dep, cache_dep]),
  dependencies: [import_text_dep, cache_dep])

gdal = dependency('gdal', include_type: 'system')
lostimport = executable('lostimport', 'archive.c', 'catalog.c', 'check.c', 'export.c', 'filter.c',
  'import.c', 'json_scan.c', 'kml.c', 'load.c', 'load_address.c', 'load_boundary.c', 'load_lost.c',
  'main.c', 'options.c', 'shape.c', 'shapeless.c', 'sheet.c', 'source.c', 'strays.c', 'suspect.c',
  'values.c', 'vector.c', 'workbook.c',
  dependencies: [import_plan_dep, common_dep, gdal, xml2], install: true)
