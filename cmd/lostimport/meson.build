# These parts need no GDAL, so that tests and the fuzzer start quickly.
import_text_dep = declare_dependency(
  link_with: static_library('import_text', 'load/dates.c', dependencies: table_dep),
  dependencies: table_dep)

import_plan_dep = declare_dependency(
  link_with: static_library('import_plan', 'load/dataset.c', 'load/pair_map.c', 'plan.c',
    dependencies: [import_text_dep, store_dep]),
  dependencies: [import_text_dep, store_dep])

gdal = dependency('gdal', version: '>= 3.6', include_type: 'system')
import_formats_dep = declare_dependency(
  link_with: static_library('import_formats',
    'formats/archive.c', 'formats/download.c', 'formats/feed.c', 'formats/filter.c',
    'formats/gml.c', 'formats/json_scan.c',
    'formats/kml.c', 'formats/shape.c', 'formats/sheet.c', 'formats/source.c', 'formats/vector.c',
    'formats/workbook.c',
    dependencies: [table_dep, gdal, xml2, jansson, zlib, dependency('libcurl')]),
  dependencies: [table_dep, gdal, xml2])

import_sources = files(
  'load/catalog.c', 'load/confine.c', 'load/join.c', 'load/load.c', 'load/load_address.c',
  'load/load_alias.c', 'load/load_boundary.c', 'load/load_lost.c', 'load/load_past.c',
  'load/load_place.c', 'load/missing_geometry.c', 'load/values.c',
  'export.c', 'import.c', 'main.c', 'namesake.c', 'overlap_limit.c', 'output.c', 'record_run.c')
subdir('effect')
subdir('check')
subdir('recipe')

lostimport = executable('lostimport', import_sources,
  dependencies: [import_plan_dep, import_formats_dep, config_dep, sync_dep, openssl], install: true)
