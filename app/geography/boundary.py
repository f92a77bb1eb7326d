"""The shape of an area."""

from typing import Any, NamedTuple

Geometry = dict[str, Any]
"""A GeoJSON Polygon or MultiPolygon, in degrees of longitude and latitude."""


class Boundary(NamedTuple):
    area: str
    touches: list[str]
    """The areas of the same file with which it shares a stretch of border."""
    geometry: Geometry
