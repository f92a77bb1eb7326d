"""The FSO, Eurostat and the FOPH."""

import gzip
import math
from collections import Counter
from datetime import date, timedelta
from itertools import product

from app.geography.profile import load_profile
from models.periods import week_label
from tests.mock_services import world
from tests.mock_services.replies import Reply, as_file, as_json

ORDERS = {
    "final": "ts-q-01.04.02.01.30-D",
    "provisional": "ts-q-01.04.02.01.30-P",
    "appendix": "ts-q-01.04.02.01.30-APPENDIX",
    "regions final": "ts-q-01.04.02.01.31-D",
    "regions provisional": "ts-q-01.04.02.01.31-P",
    "monitor": "ts-e-14.03.04.03-wr",
}
"""But for the appendix, these are the numbers in the FSO's catalogue of 2026."""
PLACE = "Kanton (-) / Bezirk (>>) / Gemeinde (......)"
_TITLE = "Todesfälle nach Fünf-Jahres-Altersgruppe, Geschlecht, Woche und {}"


def _assets(mock):
    """Return (file, release day, lifecycle) by id. The final years are issued each June."""
    tuesday = mock.release_day
    june = max(
        day
        for year in (tuesday.year - 1, tuesday.year)
        if (day := date.fromisocalendar(year, 25, 4)) < tuesday
    )
    assets = [(file, june if "final" in file else tuesday, "CURRENT") for file in mock.orders]
    if "provisional" in mock.orders:
        assets.append(("provisional", tuesday - timedelta(7), "NON_CURRENT"))
    return {10 * asset[1].toordinal() + i: asset for i, asset in enumerate(assets)}


def dam(mock, request):
    assets = _assets(mock)
    if request.path.endswith("/assets"):
        entries = [
            {
                "ids": {"damId": number},
                "shop": {"orderNr": mock.orders[file]},
                "bfs": {"embargo": f"{day}T00:00:00+01:00", "lifecycle": {"code": code}},
                "links": [
                    {"rel": "self", "href": f"{mock.url}/dam/assets/{number}"},
                    {"rel": "master", "href": f"{mock.url}/dam/assets/{number}/master"},
                ],
            }
            for number, (file, day, code) in assets.items()
            if mock.orders[file].startswith(request.query["orderNr"])
        ]
        return as_json({"data": entries})
    asked = request.path.split("/")[-2]
    for number, (file, day, code) in assets.items():
        if asked == str(number) or (asked, code) == (f"orderNr:{mock.orders[file]}", "CURRENT"):
            reply = _asset(mock, request, file, day)
            reply.headers["Last-Modified"] = f"{day:%a, %d %b %Y} 07:30:00 GMT"
            return reply
    return Reply(status=404)


def _asset(mock, request, file, day):
    last = day - timedelta(15)
    if file == "monitor":
        return as_file(request, _monitor(mock, last), "latin-1")
    if file == "appendix":
        return Reply(b"Code;Label\nY0T4;0-4\n")
    is_final = "final" in file
    years = range(mock.first_year, day.year) if is_final else range(day.year - 1, day.year + 1)
    counts = Counter()
    for monday, canton, band in product(world.mondays(years[0], last), mock.cantons, world.AGES):
        if monday.isocalendar().year in years:
            area = world.nuts(canton)[: 4 if "regions" in file else 5]
            counts[week_label(monday), area, band] += world.registered(canton, monday, band, last)
    lines = [("TIME_PERIOD", "GEO", "AGE", "SEX", "OBS_STATUS", "OBS_VALUE")]
    lines += [(*cell, "T", "A" if is_final else "P", count) for cell, count in counts.items()]
    return as_file(request, (",".join(f'"{cell}"' for cell in line) for line in lines))


def opendata_swiss(mock, request):
    """A search finds the regions' datasets too, and a town's look-alike."""
    if not request.headers["User-Agent"].startswith("excesswatch"):
        return Reply(status=403)

    def dataset(slug, level, url, publisher="bundesamt-fur-statistik-bfs"):
        resources = [
            {"format": "HTML", "download_url": f"{mock.url}/ckan/page"},
            {"format": "CSV", "download_url": url},
        ]
        return {
            "name": slug,
            "title": {"de": _TITLE.format(level)},
            "organization": {"name": publisher},
            "resources": resources,
        }

    datasets = [dataset("todesfalle-stadt", "Quartier", f"{mock.url}/ckan/town.csv", "stadt")]
    for number, (file, _, code) in _assets(mock).items():
        if code == "CURRENT" and file.endswith(("final", "provisional")):
            level = "Grossregion" if "regions" in file else "Kanton"
            url = f"{mock.url}/dam/assets/{number}/master"
            datasets.append(dataset(f"todesfalle-nach-woche{number}", level, url))
    return as_json({"success": True, "result": {"count": len(datasets), "results": datasets}})


def _monitor(mock, last):
    yield "Year;Week;Ending;Age;NoDeaths_EP;Expected;LowerB;UpperB;Diff"
    for monday in world.mondays(last.year - 1, last + timedelta(28)):
        year, week, _ = monday.isocalendar()
        for band, age in zip(world.AGES, ("0-64", "65+"), strict=True):
            count = sum(world.deaths(canton, monday, band) for canton in mock.cantons)
            figures = f"{count if monday <= last else '.'};{count};{count // 2};{2 * count};."
            yield f"{year};{week};{monday + timedelta(6):%d.%m.%Y};{age}  ;{figures}"
    yield "# Made up"


def _counted_years(mock):
    return range(mock.first_year - 1, (mock.today - timedelta(240)).year)


def _age(years):
    return {1: "1 Jahr", 100: "100 Jahre und mehr"}.get(years, f"{years} Jahre")


def pxweb(mock, request):
    names = {
        f"- {load_profile('CH').geography.areas[canton].name}": canton for canton in mock.cantons
    }
    cube = {
        "Jahr": list(map(str, _counted_years(mock))),
        PLACE: ["Schweiz", *names, ">> Bezirk Nirgends", "......9999 Nirgends"],
        "Bevölkerungstyp": ["Ständige Wohnbevölkerung", "Nichtständige Wohnbevölkerung"],
        "Staatsangehörigkeit (Kategorie)": ["Staatsangehörigkeit (Kategorie) - Total", "Ausland"],
        "Geschlecht": ["Geschlecht - Total", "Mann", "Frau"],
        "Alter": ["Alter - Total", *map(_age, range(101))],
    }
    if request.method == "GET":
        variables = [
            {"code": code, "text": code, "values": [f"v{i}" for i in range(len(texts))]}
            | {"valueTexts": texts}
            for code, texts in cube.items()
        ]
        return as_json({"title": "Made up", "variables": variables})
    chosen = {
        item["code"]: [cube[item["code"]][int(value[1:])] for value in item["selection"]["values"]]
        for item in request.body["query"]
    }
    if math.prod(map(len, chosen.values())) > mock.pxweb_cells:
        return Reply(status=403)
    ages = chosen.pop("Alter")
    lines = [",".join(f'"{title}"' for title in (*chosen, *ages))]
    for row in product(*chosen.values()):
        counts = (world.people(names[row[1]], int(row[0]), int(age.split()[0])) for age in ages)
        lines.append(",".join([*(f'"{cell}"' for cell in row), *map(str, counts)]))
    return as_file(request, lines, "cp1252")


def stats_swiss(mock, request):
    """The ids of the dimensions and the codes of the ages are made up."""
    if "Accept-Language" not in request.headers or request.query["format"] != "csvfilewithlabels":
        return Reply(b"languageTag", 500)
    lines = [
        "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,ACTION,KANTON,Canton,PERMIT,Permit,SEX,Sex,"
        "AGE_CLASS,Age class,FREQ,Frequency,TIME_PERIOD,Time period,OBS_VALUE,Observation value"
    ]
    sexes = {"_T,Total": 2, "1,Male": 1, "2,Female": 1}
    ages = {
        "_T,Total": range(101),
        "1,0-64 years": range(65),
        "2,65 years or older": range(65, 101),
    }
    for canton, year, sex, age in product(mock.cantons, _counted_years(mock), sexes, ages):
        area = load_profile("CH").geography.areas[canton]
        count = sexes[sex] * sum(world.people(canton, year, years) for years in ages[age])
        place = f"{area.aliases[-2].removeprefix('KT')},{area.name}"
        lines.append(f"DATAFLOW,CH1,People,I,{place},_T,Total,{sex},{age},A,Year,{year},,{count},")
    return as_file(request, lines)


def eurostat(mock, request):
    *_, kind, last = request.path.split("/")
    if kind == "status":
        status = mock.tickets[last].pop(0) if mock.tickets.get(last) else "UNKNOWN_REQUEST"
        return _envelope(
            f"<ns1:status><ns1:key>{last}</ns1:key><ns1:status>{status}</ns1:status></ns1:status>"
        )
    if kind != "data" and mock.queue:
        mock.tickets[kind] = ["PROCESSING"] * (mock.queue - 1) + ["AVAILABLE"]
        return _envelope(f"<queued><id>{kind}</id><status>SUBMITTED</status></queued>")
    lines = _eurostat_deaths(mock) if "mwk" in request.path else _eurostat_population(mock)
    return Reply(gzip.compress("\r\n".join(lines).encode()))


def _envelope(content):
    return Reply(f'<?xml version="1.0"?><env:Envelope>{content}</env:Envelope>'.encode())


def _eurostat_deaths(mock):
    mondays = world.mondays(mock.first_year, mock.today - timedelta(100))
    yield "freq,age,sex,unit,geo\\TIME_PERIOD\t" + "\t".join(f"{week_label(m)} " for m in mondays)
    for band in world.AGES:
        counts = "\t".join(f"{world.deaths('ZH', monday, band)} p" for monday in mondays)
        yield f"W,{band.replace('Y0T64', 'Y_LT65')},T,NR,CH04\t{counts}"


def _eurostat_population(mock):
    years = _counted_years(mock)
    yield "freq,sex,unit,age,geo\\TIME_PERIOD\t" + "\t".join(f"{year + 1} " for year in years)
    for canton, sex, (band, (first, last, _)) in product(mock.cantons, "FM", world.AGES.items()):
        ages = range(first, last + 1)
        counts = "\t".join(f"{sum(world.people(canton, y, a) for a in ages)} " for y in years)
        yield f"A,{sex},NR,{band.replace('Y0T64', 'Y_LT65')},{world.nuts(canton)}\t{counts}"


def covid(mock, request):
    """Two deaths a day in each canton, for four weeks of 2020."""
    if request.path.endswith("/context"):
        daily, by_age = (f"{mock.url}/covid/{name}.csv" for name in ("daily", "age"))
        files = {"daily": {"death": daily}, "weekly": {"byAge": {"death": by_age}}}
        return as_json({"sources": {"individual": {"csv": files}}})
    days, areas = world.days(date(2020, 3, 30), date(2020, 4, 26)), (*mock.cantons, "FL")
    header, end = (
        "geoRegion,datum,entries,sumTotal,type,version",
        "NA,COVID19Death,2023-01-10_07-48",
    )
    if "daily" in request.path:
        rows = (f"{area},{day},2,{end}" for area in areas for day in days)
        return as_file(request, [header, *rows])
    rows = (
        f"{age},{area},{week_label(day).replace('-W', '')},{count},{end}"
        for area, day in product(areas, days[::7])
        for age, count in (("0 - 79", 4), ("80+", 10), ("Unbekannt", 0))
    )
    return as_file(request, [f"altersklasse_covid19,{header}", *rows])


def sentinella(mock, request):
    lines = ["valueCategory,temporal,temporal_type,georegion,agegroup,sex,value,incValue"]
    for monday in world.mondays(mock.today.year - 1, mock.today - timedelta(10)):
        rate = 2.5 + 20 * max(0, round(8 - world.temp_c(monday)))
        lines += [
            f"consultations,{week_label(monday)},iso_week_sentinella,{who},{80 * own},{own}"
            for who, own in (("CH,all,all", rate), ("CH,65+,all", 1.5), ("region_1,all,all", 9.5))
        ]
    return as_file(request, lines)


def influenza(mock, request):
    if "sentinella" in request.path:
        return sentinella(mock, request)
    lines = [
        "valueCategory,temporal,temporal_type,georegion,georegion_type,agegroup,sex,type,value"
    ]
    for monday in world.mondays(mock.today.year - 1, mock.today - timedelta(10)):
        cases = max(0, round(8 - world.temp_c(monday)))
        lines += [
            f"cases,{week_label(monday)},iso_week,{canton},canton,all,all,all,{cases}"
            for canton in mock.cantons
        ]
    return as_file(request, lines)
