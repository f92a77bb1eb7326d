"""Areas coloured by class: on imported boundaries, else on the tiles of the country's profile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import cos, radians
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from app.geography.profile import home
from app.pages.marks import (
    INK,
    MUTED,
    NO_DATA,
    Drawing,
    Label,
    LegendKey,
    Path,
    Point,
    box,
    ink_on,
)

_TILE, _GAP = 44, 1.5
_WIDTH, _MAX_HEIGHT = 352, 300
_DETAIL = 0.25
"""How far an outline may stray, in the map's pixels."""
_MAX_OUTLINED = 60
_FAR_DEGREES = 4
"""Land further than this from the rest is left out. Sardinia stays, and the Canaries do not."""


@dataclass(frozen=True)
class Patch:
    """How one area is shown on a map, or one of its weeks in a grid."""

    fill: str
    text: str
    tooltip: str
    href: str | None = None
    is_marked: bool = False
    """Whether it stands out, so that the keyboard visits it even among very many."""
    framed: bool = False


Outlines = Mapping[str, list[list[Point]]]


def _mainland(shapes: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the group of land that has most areas: overseas parts would shrink the rest to a dot."""
    parts, owners = shapely.get_parts(list(shapes.values()), return_index=True)
    reach = shapely.box(*(shapely.bounds(parts) + np.array([-1, -1, 1, 1]) * _FAR_DEGREES / 2).T)
    groups = shapely.get_parts(shapely.union_all(reach))
    inside = max((shapely.intersects(g, reach) for g in groups), key=lambda m: len(set(owners[m])))
    return {
        area: shapely.multipolygons(parts[kept])
        for position, area in enumerate(shapes)
        if (kept := inside & (owners == position)).any()
    }


def project(boundaries: Mapping[str, Any]) -> Outlines:
    """Fit GeoJSON geometries to a map, dropping far islands and detail that nobody could see."""
    by_area = {area: shape(geometry) for area, geometry in boundaries.items()}
    is_degrees = np.abs(shapely.total_bounds(list(by_area.values()))[1::2]).max() <= 90
    by_area = _mainland(by_area) if is_degrees else by_area
    shapes = np.array(list(by_area.values()))
    west, south, east, north = shapely.total_bounds(shapes)
    squeeze = cos(radians((south + north) / 2)) if is_degrees else 1
    scale = min(_WIDTH / ((east - west) * squeeze), _MAX_HEIGHT / (north - south))
    fitted = shapely.transform(shapes, lambda xy: (xy - (west, north)) * (scale * squeeze, -scale))
    return {
        area: [list(ring.coords) for ring in shapely.get_rings(shapely.get_parts(outline))]
        for area, outline in zip(by_area, shapely.simplify(fitted, _DETAIL), strict=True)
    }


def boundary_map(
    patches: Mapping[str, Patch], outlines: Outlines, keys: Sequence[LegendKey]
) -> Drawing:
    height = max(y for rings in outlines.values() for ring in rings for _, y in ring)
    drawing = Drawing(height + 2, _WIDTH, keys=list(keys))
    is_crowded = len(outlines) > _MAX_OUTLINED
    thin = 0.1 if is_crowded else 0.5
    for area in sorted(outlines, key=lambda area: patches[area].framed):
        patch = patches[area]
        stroke, width = (INK, 0.3 + 2 * thin) if patch.framed else (MUTED, thin)
        path = Path(outlines[area], patch.fill, stroke, width, tooltip=patch.tooltip)
        is_tab_stop = patch.is_marked or not is_crowded
        drawing.paths.append(replace(path, href=patch.href, is_tab_stop=is_tab_stop))
    return drawing


def tile_map(
    patches: Mapping[str, Patch], keys: Sequence[LegendKey], no_data: str
) -> Drawing | None:
    """A tile takes its own patch, or that of its parent. None if no tile has one."""
    profile = home()
    lines = profile.tiles.layout.strip("\n").splitlines() if profile.tiles else []
    tiles = {
        area: (column, row)
        for row, line in enumerate(lines)
        for column, area in enumerate(line.split())
        if area in profile.geography.areas
    }
    width = _TILE * max((len(line.split()) for line in lines), default=0)
    drawing = Drawing(len(lines) * _TILE, max(width, _WIDTH), keys=list(keys))
    blank = Patch(NO_DATA, "", no_data)
    of_tile = {
        area: next((patches[a] for a in profile.geography.lineage(area)[:2] if a in patches), blank)
        for area in tiles
    }
    if all(patch is blank for patch in of_tile.values()):
        return None
    for area, (column, row) in tiles.items():
        patch, x, y = of_tile[area], column * _TILE, row * _TILE
        tile = box(x + _GAP, y + _GAP, x + _TILE - _GAP, y + _TILE - _GAP)
        stroke, ink = INK if patch.framed else None, ink_on(patch.fill)
        path = Path(tile, patch.fill, stroke, 1.6, tooltip=patch.tooltip, href=patch.href)
        drawing.paths.append(path)
        drawing.labels += [
            Label(x + _TILE / 2, y + 20, area, colour=ink, bold=True),
            Label(x + _TILE / 2, y + 33, patch.text, colour=ink, size=10.5),
        ]
    if any(patch.fill == NO_DATA for patch in of_tile.values()):
        drawing.keys.append(LegendKey(no_data, "box", NO_DATA))
    return drawing
