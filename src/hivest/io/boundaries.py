"""A hierarchy of areas from GeoJSON with Naomi's properties: which touch, and outlines to draw."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from hivest.errors import Findings, refusal
from hivest.io.text import decode, plain_text, read_bytes
from hivest.labels import fold
from hivest.notices import Notice
from hivest.types import Array

# Borders digitised or rounded separately miss each other by this share of the map's width.
_GAP = 2e-5
_OUTLINE_GRID = 5_000
_OUTLINE_POINTS = 25_000


@dataclass(frozen=True, eq=False)
class Area:
    id: str
    name: str
    parent: str | None
    level: int
    shape: Any  # a shapely polygon or multipolygon; None where the file has none


def read_boundaries(path: Path) -> list[Area]:
    """The areas by level, then by ``area_sort_order``, then as the file lists them.

    A level is the file's ``area_level``, or else the number of areas above.
    """
    findings = Findings()
    found: dict[str, dict[str, Any]] = {}
    for number, feature in enumerate(_features(path), start=1):
        with findings.collecting():
            area = _read_feature(
                feature,
                Notice("place.feature", "{path}, feature {number}", path=path, number=number),
            )
            if (first := found.setdefault(area["id"], area)) is not area:
                raise refusal(
                    "map.repeated_area",
                    "{place}: '{id}' is also at {first}",
                    place=area["place"],
                    id=area["id"],
                    first=first["place"],
                )
    findings.raise_errors()
    for area in found.values():
        with findings.collecting():
            depth = _depth(area, found)
            area["level"] = depth if area["level"] is None else area["level"]
    findings.raise_errors()
    findings.errors.extend(
        Notice(
            "map.level_order",
            "{place}: the area_level of '{id}' must be greater than its parent's",
            place=area["place"],
            id=area["id"],
        )
        for area in found.values()
        if area["parent"] and area["level"] <= found[area["parent"]]["level"]
    )
    findings.raise_errors()
    ordered = sorted(found.values(), key=lambda area: (area["level"], area["order"]))
    return [Area(a["id"], a["name"], a["parent"], int(a["level"]), a["shape"]) for a in ordered]


def _features(path: Path) -> list[Any]:
    text = decode(read_bytes(path), str(path))
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise refusal(
            "map.not_json", "{path}: not valid GeoJSON: {error}", path=path, error=error
        ) from None
    if isinstance(content, dict) and content.get("type") == "Feature":
        return [content]
    features = content.get("features") if isinstance(content, dict) else None
    if not (isinstance(features, list) and features):
        raise refusal(
            "map.not_features",
            "{path}: not a GeoJSON FeatureCollection with a feature for each area",
            path=path,
        )
    return features


def _read_feature(feature: Any, place: str) -> dict[str, Any]:
    given = feature.get("properties") if isinstance(feature, dict) else None
    properties = {fold(k): v for k, v in given.items()} if isinstance(given, dict) else {}

    def text(name: str) -> str | None:
        value = properties.get(name)
        if isinstance(value, float) and value.is_integer():  # GIS programs write 12 as 12.0
            value = int(value)
        return None if value is None else plain_text(str(value)).strip() or None

    def number(name: str) -> float | None:
        written = text(name)
        try:
            value = None if written in (None, "NA") else float(str(written))
        except ValueError:
            value = np.nan
        if value is not None and not np.isfinite(value):
            raise refusal(
                "map.not_a_number",
                "{place}: the {name} '{written}' is not a number",
                place=place,
                name=name,
                written=written,
            )
        return value

    if (number("area_level") or 0) % 1:
        raise refusal(
            "map.level_not_whole",
            "{place}: the area_level '{level}' is not a whole number",
            place=place,
            level=text("area_level"),
        )
    if (area := text("area_id")) is None:
        has = ", ".join(list(properties)[:12]) or "none"
        raise refusal(
            "map.no_area_id",
            "{place}: no property 'area_id'. Its properties are: {has}",
            place=place,
            has=has,
        )
    parent = text("parent_area_id")
    return {
        "place": place,
        "id": area,
        "name": text("area_name") or area,
        "parent": parent,
        "level": number("area_level"),
        "order": number("area_sort_order") or 0,
        "shape": _read_shape(feature.get("geometry"), f"{place} ('{area}')"),
    }


def _read_shape(geometry: Any, place: str) -> Any:
    if geometry is None:
        return None
    try:
        drawn = shapely.force_2d(shape(geometry))
        if drawn.is_empty:
            return None
        if not np.isfinite(shapely.get_coordinates(drawn)).all():
            raise ValueError(Notice("map.bad_coordinate", "a coordinate is not a number"))
        # Repair can leave stray lines beside the polygons, in a nested collection.
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(drawn)))
    except (
        ShapelyError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
    ) as error:
        raise refusal(
            "map.bad_geometry",
            "{place}: the geometry cannot be read: {error}",
            place=place,
            error=error,
        ) from None
    polygons = [part for part in parts if part.geom_type == "Polygon"]
    if not polygons:
        raise refusal(
            "map.empty_geometry",
            "{place}: the geometry is a {geom_type} that encloses no area",
            place=place,
            geom_type=drawn.geom_type,
        )
    return shapely.MultiPolygon(polygons)


def _depth(area: dict[str, Any], found: Mapping[str, dict[str, Any]]) -> int:
    if area["parent"] == "NA" and "NA" not in found:  # how R writes a missing value
        area["parent"] = None
    if area["parent"] is not None and area["parent"] not in found:
        raise refusal(
            "map.unknown_parent",
            "{place}: the parent_area_id '{parent}' of '{id}' is not an area of this file",
            place=area["place"],
            parent=area["parent"],
            id=area["id"],
        )
    above, depth = area, 0
    while above["parent"] in found:
        above, depth = found[above["parent"]], depth + 1
        if depth > len(found):
            raise refusal(
                "map.parents_circle",
                "{place}: the parents of '{id}' go round in a circle",
                place=area["place"],
                id=area["id"],
            )
    return depth


def touching(shapes: Sequence[Any]) -> Array:
    """Whether each pair of shapes shares a border, if only at a point."""
    west, south, east, north = shapely.total_bounds(shapes)
    gap = _GAP * max(east - west, north - south)
    first, second = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=gap)
    adjacent = np.zeros((len(shapes), len(shapes)), dtype=bool)
    adjacent[first, second] = first != second
    return adjacent


def outlines(shapes: Sequence[Any]) -> Array:
    """Rows of (shape, polygon, ring, x, y) in whole numbers, few enough to draw in a report."""
    west, south, east, north = shapely.total_bounds(shapes)
    in_degrees = max(abs(south), abs(north)) <= 90 and max(abs(west), abs(east)) <= 360
    squeeze = np.cos(np.radians((south + north) / 2)) if in_degrees else 1
    scale = np.array([squeeze, 1]) * _OUTLINE_GRID / max(squeeze * (east - west), north - south)
    flat = shapely.transform(np.array(shapes), lambda points: (points - [west, south]) * scale)
    polygons, owner = shapely.get_parts(flat, return_index=True)
    size = shapely.area(polygons)
    largest = np.zeros(len(shapes))
    np.maximum.at(largest, owner, size)
    for tolerance in 2.0 ** np.arange(1, 8):
        kept = (size > tolerance**2) | (size == largest[owner])
        simple = shapely.simplify(polygons[kept], tolerance)
        if shapely.get_num_coordinates(simple).sum() <= _OUTLINE_POINTS:
            break
    rings, polygon = shapely.get_rings(simple, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    columns = [owner[kept][polygon[ring]], polygon[ring], ring, *np.round(points).T]
    return np.column_stack(columns).astype(np.int32)
