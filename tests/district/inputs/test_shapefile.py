import io
import json
import zipfile

import numpy as np
import pytest
import shapefile
import shapely

from hivest.io.boundaries import read_boundaries

CUT = ("area_id", "area_name", "area_level", "parent_are")
FROM_R = ("area_id", "area_nm", "are_lvl", "prnt_r_")


def parts_of(folder, fields=CUT, encoding="utf-8", metres=False):
    """The folder's map as a shapefile. Its GeoJSON is removed."""
    path = folder.path / "areas.geojson"
    features = json.loads(path.read_text())["features"]
    path.unlink()
    features[3]["properties"]["area_name"] = "Ségou à Zambézià"
    files = {suffix: io.BytesIO() for suffix in ("shp", "shx", "dbf")}
    with shapefile.Writer(**files, shapeType=shapefile.POLYGON, encoding=encoding) as writer:
        for name, kind in zip(fields, "CCNC", strict=True):
            writer.field(name, kind, 40 if kind == "C" else 4)
        for feature in features:
            writer.record(*("" if own is None else own for own in feature["properties"].values()))
            if feature["geometry"] is None:
                writer.null()
                continue
            ring = np.array(feature["geometry"]["coordinates"][0][::-1])
            writer.poly([(ring * 111_000 + [2.7e6, 9e6] if metres else ring).tolist()])
    return {f"map/Districts.{suffix}": file.getvalue() for suffix, file in files.items()}


def zipped(folder, parts):
    with zipfile.ZipFile(path := folder.path / "syn_areas.zip", "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    ("options", "more"),
    [
        ({}, {"__MACOSX/map/._Districts.shp": "x"}),
        ({"metres": True, "fields": FROM_R, "encoding": "cp1252"}, {}),
        ({"encoding": "cp850"}, {"map/Districts.CPG": "OEM 850"}),
    ],
)
def test_a_shapefile_gives_the_same_geography_as_geojson(folder, options, more):
    expected = folder.read().geography
    zipped(folder, parts_of(folder, **options) | more)
    found = folder.read().geography
    assert found.districts[0].name == "Ségou à Zambézià"
    assert (
        found.table().drop(columns="area_name").equals(expected.table().drop(columns="area_name"))
    )
    np.testing.assert_array_equal(found.distance, expected.distance)
    extents = (own.outlines[:, 3:].max(axis=0) for own in (found, expected))
    np.testing.assert_allclose(*extents, rtol=0.01)


def test_a_deleted_row_does_not_shift_the_shapes(folder):
    expected = {area.id: area.shape for area in read_boundaries(folder.path / "areas.geojson")}
    parts = parts_of(folder)
    del parts["map/Districts.shx"]
    parts["map/Districts.dbf"] = parts["map/Districts.dbf"].replace(b" SYN_2_2 ", b"*SYN_2_2 ")
    found = {area.id: area.shape for area in read_boundaries(zipped(folder, parts))}
    assert set(expected) - set(found) == {"SYN_2_2"}
    assert shapely.equals(found["SYN_2_3"], expected["SYN_2_3"])


def test_a_zip_that_is_not_one_whole_shapefile_is_refused(folder):
    parts = parts_of(folder)
    shapes = parts["map/Districts.shp"]
    for change, message in [
        ({"regions.shp": shapes}, "must hold one shapefile"),
        ({"map/Districts.shp": shapes[:700]}, "is damaged"),
        ({"map/Districts.dbf": b"text"}, "is damaged"),
    ]:
        zipped(folder, parts | change)
        assert message in folder.problems()
    zipped(folder, {"areas.shp": shapes})
    assert "the .dbf of the same name, but holds areas.shp" in folder.problems()
