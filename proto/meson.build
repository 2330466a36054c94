proto_needs = [geo_dep, openssl, utf8proc, xml2]
proto_dep = declare_dependency(
  link_with: static_library('proto',
    'boundary.c', 'civic.c', 'civic_text.c', 'civic_xml.c', 'coordinates.c', 'draft2006.c',
    'exception.c', 'gml_read.c', 'gml_write.c', 'location.c', 'location_text.c',
    'mapping_read.c', 'mapping_write.c', 'names.c', 'path.c', 'reader.c', 'request.c',
    'response_read.c', 'response_write.c', 'time.c', 'validation.c',
    'xml_encoding.c', 'xml_plain.c', 'xml_read.c', 'xml_tree.c', 'xml_write.c',
    dependencies: proto_needs),
  dependencies: geo_dep)
