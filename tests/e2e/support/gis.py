"""Making GIS files with GDAL, and reading back what lostimport stored."""

import json

from osgeo import gdal, ogr

gdal.UseExceptions()
ogr.UseExceptions()


def convert(source, target, *options):
    """As ogr2ogr does."""
    gdal.VectorTranslate(str(target), str(source), options=list(options))
    return target


def _filler(field, index):
    """For a field that NENA's template requires, and that a test does not care about."""
    return "2024-01-01T00:00:00Z" if field.type == ogr.OFTDateTime else str(index + 1)


def fill(path, layers):
    """Adds rows to a file's layers. A row is (WKT, fields)."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    dataset = ogr.Open(str(path), update=1)
    for name, rows in layers.items():
        layer = dataset.GetLayerByName(name)
        for wkt, fields in rows:
            row = ogr.Feature(layer.GetLayerDefn())
            row.SetGeometry(ogr.ForceTo(ogr.CreateGeometryFromWkt(wkt), layer.GetGeomType()))
            for field in layer.schema:
                if not field.IsNullable():
                    row.SetField(field.name, _filler(field, layer.GetFeatureCount()))
            for field, value in fields.items():
                row.SetField(field, value)
            layer.CreateFeature(row)
    gdal.PopErrorHandler()
    return path


def create(path, layers, srs):
    """A GeoPackage with these layers, as for `fill`. The first row gives a layer's shape."""
    dataset = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    system = ogr.osr.SpatialReference()
    system.SetFromUserInput(srs)
    for name, rows in layers.items():
        kind = ogr.CreateGeometryFromWkt(rows[0][0]).GetGeometryType()
        layer = dataset.CreateLayer(name, system, kind)
        for field, value in {k: v for _, fields in rows for k, v in fields.items()}.items():
            layer.CreateField(
                ogr.FieldDefn(field, ogr.OFTInteger if isinstance(value, int) else ogr.OFTString))
    del layer, dataset
    return fill(path, layers)


def exported(node, dataset):
    """The features of a stored dataset, by NGUID."""
    features = json.loads(node.lostimport("--export", dataset).stdout)["features"]
    return {feature["properties"].get("NGUID"): feature for feature in features}


def refused(node, *args):
    """Runs an import that must fail, and returns its messages."""
    done = node.lostimport(*args, check=False)
    assert done.returncode == 1, done.stdout + done.stderr
    return done.stderr
