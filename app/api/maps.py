"""The table reply as GeoJSON too, for routes whose rows are areas."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request, Response
from pydantic_core import to_json, to_jsonable_python
from sqlalchemy import Connection

from app.api.tables import AS_CSV, MAX_LIMIT, Page, Rows
from app.errors import ParameterError
from app.geography.tree import Geography
from app.results.run import RunInfo
from app.store.boundaries import load_boundaries

_MEDIA_TYPE = "application/geo+json"
_MAX_FEATURES = 50_000
AS_CSV_OR_MAP: dict[int | str, dict[str, Any]] = {
    200: {"content": AS_CSV[200]["content"] | {_MEDIA_TYPE: {"schema": {"type": "object"}}}}
}


@dataclass(frozen=True)
class MapPage(Page):
    @property
    def is_map(self) -> bool:
        return self.format == "geojson"

    def features(
        self,
        db: Connection,
        geography: Geography,
        rows: Rows,
        run: RunInfo | None = None,
        simulated: bool = False,
    ) -> Response:
        """Answer with all `rows`, each with the shape of its `area` or `region`, or with none."""
        if len(rows) > _MAX_FEATURES:
            cause = f"a map holds {_MAX_FEATURES:,} rows at most, and these are {len(rows):,}"
            raise ParameterError("format", f"{cause}; ask for fewer, or use csv")
        shapes = load_boundaries(db)
        if not shapes:
            cause = "a map needs boundaries: `excesswatch import` a GeoJSON or TopoJSON file"
            raise ParameterError("format", cause)
        # Only a map needs Shapely, which is slow to load.
        from app.geography.shapes import outlines

        label = {"simulated": True} if simulated or (run and run.simulated) else {}
        made = to_jsonable_python(rows[:], inf_nan_mode="null")
        codes = [row.get("area") or row["region"] for row in made]
        outline = outlines(set(codes), shapes, geography)
        features = [
            {
                "type": "Feature",
                "geometry": outline[code],
                "properties": {"name": geography.areas[code].name, **row, **label},
            }
            for code, row in zip(codes, made, strict=True)
        ]
        body = {"type": "FeatureCollection", "run": run, **label, "features": features}
        return Response(to_json(body, inf_nan_mode="null"), media_type=_MEDIA_TYPE)


async def _page(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=MAX_LIMIT, description="Rows on a page of JSON.")] = 1000,
    offset: Annotated[int, Query(ge=0, description="Rows of JSON to skip.")] = 0,
    format: Annotated[
        Literal["json", "csv", "geojson"],
        Query(description="CSV and GeoJSON hold all rows; GeoJSON keeps the areas apart."),
    ] = "json",
) -> MapPage:
    return MapPage(request, limit, offset, format)


MapPaging = Annotated[MapPage, Depends(_page)]
