import json

import numpy as np
import pytest
import shapely

from hivest import InputError
from hivest.io.boundaries import outlines, read_boundaries, touching


def feature(area, parent=None, west=0, **more):
    geometry = shapely.geometry.mapping(shapely.box(west, 0, west + 1, 1))
    properties = {"area_id": area, "parent_area_id": parent, **more}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def read(tmp_path, features, encoding="utf-8"):
    path = tmp_path / "areas.geojson"
    path.write_text(json.dumps({"features": features}, ensure_ascii=False), encoding=encoding)
    return read_boundaries(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_areas_come_by_level_and_sort_order(tmp_path, encoding):
    features = [
        feature(12.0, "A", area_sort_order=3, AREA_NAME="Thiès"),
        feature("C", "A", area_sort_order="2"),
        feature("A", "NA"),
    ]
    found = [(a.id, a.name, a.parent, a.level) for a in read(tmp_path, features, encoding)]
    assert found == [("A", "A", None, 0), ("C", "C", "A", 1), ("12", "Thiès", "A", 1)]


def test_escaped_accents_are_spelt_as_in_tables(tmp_path):
    path = tmp_path / "areas.geojson"
    path.write_text(json.dumps(feature("Thie\u0300s")), encoding="ascii")
    assert read_boundaries(path)[0].id == "Thi\u00e8s"


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ([], "not a GeoJSON FeatureCollection"),
        ([feature(None)], "feature 1: no property 'area_id'"),
        ([feature("A"), feature("A")], "feature 2: 'A' is also at"),
        ([feature("A", "B")], "'B' of 'A' is not an area"),
        ([feature("A", "B"), feature("B", "A")], "circle"),
        ([feature("A", area_level=1), feature("B", "A", area_level=1)], "greater than its parent"),
        ([feature("A", area_level="first")], "not a number"),
        ([feature("A", area_level=2.5)], "not a whole number"),
        ([feature("A") | {"geometry": {"type": "Point", "coordinates": [10**400, 0]}}], "be read"),
        ([feature("A") | {"geometry": {"type": "Point", "coordinates": [0, 0]}}], "no area"),
        ([feature("A") | {"geometry": {"type": "Polygon"}}], "cannot be read"),
    ],
)
def test_faults_are_named(tmp_path, features, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, features)


def test_a_corner_or_a_rounding_gap_is_a_border_but_a_strait_is_not():
    corners = [(0, 0), (1, 1), (2.00001, 1.5), (3.01, 1.5)]
    adjacent = touching([shapely.box(x, y, x + 1, y + 1) for x, y in corners])
    assert np.argwhere(np.triu(adjacent)).tolist() == [[0, 1], [1, 2]]


def test_outlines_are_small_and_keep_holes_and_tiny_districts():
    disc = shapely.Point(0, 0).buffer(1, quad_segs=20_000)
    ring = disc.difference(shapely.box(-0.2, -0.2, 0.2, 0.2))
    rows = outlines([ring, shapely.box(0, 0, 1e-4, 1e-4)])
    assert len(rows) < 1_000
    assert np.unique(rows[:, :3], axis=0).tolist() == [[0, 0, 0], [0, 0, 1], [1, 1, 2]]
