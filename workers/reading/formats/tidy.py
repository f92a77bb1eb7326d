"""Read a user's own table of deaths, population, temperature, forecasts, holidays or influenza."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from app import wording
from app.errors import InputError
from app.geography.tree import Geography
from app.inputs.tidy import COUNTS, Contents, Measure
from models.arrays import Bools, Dates, Floats
from models.strata import ALL, AgeBand
from workers.reading.files.sheet import Column, Sheet, fold, quoted
from workers.reading.formats import periods, row_areas, titles, wide
from workers.reading.tables.rows import Labels, Rows
from workers.reading.tables.running_totals import as_counts
from workers.reading.tables.tabulate import tabulate
from workers.reading.values import calendar, labels, numbers

_KINDS: dict[Measure, str] = {
    "deaths": "deaths",
    "covid_deaths": "COVID-19 deaths",
    "population": "population",
    "temp_c": "temperature",
    "forecast_c": "forecast",
    "holiday": "holidays",
    "ili": "influenza-like illness",
    "influenza_cases": "influenza cases",
}
_BY_DAY_ONLY = ("population", "forecast_c", "holiday")
_NO_HOLIDAY = {"false", "no", "n", "nein", "non", "falsch", "faux", "falso"}
# A closed band that reaches this age, with none above it, is meant to hold all older people.
_TOP_AGE = 99
# Fewer deaths than this may by chance be all of one kind.
_SOME_DEATHS = 20


def recognises(sheet: Sheet) -> bool:
    """Tell a table of values from a list of areas, which may have a population but no periods."""
    has_measure = any(sheet.keys.intersection(words) for words in titles.MEASURES.values())
    has_name = not sheet.keys.isdisjoint(titles.NAME)
    if has_measure:
        return periods.has_period(sheet) or not has_name
    is_list_of_areas = has_name and sheet.keys.isdisjoint(titles.DATE + titles.WEEK)
    return periods.has_period(sheet) and not is_list_of_areas and bool(wide.split_columns(sheet))


def read(sheet: Sheet, geography: Geography) -> Contents:
    sheet, is_of_countries = row_areas.with_area_column(_without_sums_over_time(sheet), geography)
    sheet = periods.with_period_column(sheet)
    measures, notes = [], []
    for part, is_stacked in _long_sheets(sheet):
        found, remarks = _read_rows(part, geography, may_be_estimates=is_of_countries)
        measures += [replace(rows, totals_may_exceed=is_stacked) for rows in found]
        notes += remarks
    kind = " and ".join(_KINDS[rows.measure] for rows in measures)
    return _rounded(tabulate(kind, "table", measures, geography, [*notes, *sheet.notes]))


def _long_sheets(sheet: Sheet) -> list[tuple[Sheet, bool]]:
    """Return a sheet for each measure that was stacked from columns (True), and for the rest."""
    split = wide.split_columns(sheet)
    if not split:
        return [(sheet, False)]
    spread = {measure: [sheet.columns[i] for i in own] for measure, own in split.items()}
    rest = sheet.others([column for columns in spread.values() for column in columns])
    measure_of = {key: measure for measure, words in titles.MEASURES.items() for key in words}
    measures = {*split, *(measure_of[c.key] for c in rest if c.key in measure_of)}
    # Beside deaths, a population is a denominator repeated on each row, not a count of that day.
    if measures & {None, *COUNTS}:
        split.pop("population", None)
        rest = [column for column in rest if measure_of.get(column.key) != "population"]
    if sheet.keys.isdisjoint(titles.DATE):
        rest = [column for column in rest if measure_of.get(column.key) not in _BY_DAY_ONLY]
    common = replace(sheet, columns=[c for c in rest if c.key not in measure_of], notes=())
    sheets = []
    for measure, headings in split.items():
        long = wide.stacked(common, measure or "deaths", spread[measure], list(headings.values()))
        sheets.append((long if measure else _taken_as_deaths(long, spread[measure][0]), True))
    if len(rest) > len(common.columns):
        sheets.append((replace(common, columns=rest), False))
    return sheets


def _taken_as_deaths(sheet: Sheet, example: Column) -> Sheet:
    """Columns titled only by age or sex hold deaths if the rows are days or weeks in a row."""
    title = example.title
    day = sheet.find(*titles.DATE)
    is_by_week = sheet.first_of(titles.WEEK, titles.WEEK_STARTING, titles.WEEK_ENDING)
    is_series = is_by_week is not None or (day is not None and calendar.is_week(day.texts[0]))
    if day and not is_series:
        is_series = bool((np.diff(np.unique(calendar.days(day))).astype(int) <= 7).any())
    if not is_series:
        raise sheet.error(
            f"the column {quoted(title)} does not say what it counts; rename each such column, "
            f"like --column {quoted(f'{title}=population {title}')}"
        )
    return sheet.noting(f"The columns like {quoted(title)} were read as deaths of all causes.")


def _read_rows(
    sheet: Sheet, geography: Geography, may_be_estimates: bool
) -> tuple[list[Rows], list[str]]:
    """Return the rows of each measure in a sheet that has one column for each, and notes."""
    measured = {m: column for m, words in titles.MEASURES.items() if (column := sheet.find(*words))}
    when = periods.read_periods(sheet, may_be_weekly=not measured.keys() <= set(_BY_DAY_ONLY))
    measured = _usable(sheet, measured, when)
    place, age, sex = (
        sheet.first_of(*titles.PLACES),
        sheet.find(*titles.AGE),
        sheet.find(*titles.SEX),
    )
    assert place
    options, registered = sheet.options, None
    if "deaths" in measured:
        # Elsewhere `report_date` is often the one day on which the table was exported.
        others = titles.REGISTERED_IN_RECORDS if options.cumulative else ()
        registered = sheet.first_of(titles.REGISTERED, others)
    unread = sheet.others([*when.columns, place, age, sex, registered, *measured.values()])
    found, notes = [], [*sheet.notes, *when.notes, *unread_notes(unread)]
    for measure, column in measured.items():
        values = _values(sheet, measure, column, may_be_estimates)
        rows = Rows(sheet.file, measure, when.grain, sheet.lines, when.starts, "", values)
        rows = replace(rows, areas=row_areas.read_areas(place, geography, rows.is_summed))
        if rows.is_summed:
            ages, remarks = read_ages(age, measure) if age else (ALL, [])
            notes += remarks
            rows = replace(
                rows,
                ages=ages,
                sexes=labels.sexes(sex) if sex else ALL,
                registered=registration_days(registered, when.starts)
                if measure == "deaths"
                else None,
                unread=[*unread, *([registered] if registered and measure != "deaths" else [])],
                absent=options.absent,
            )
        if measure == "ili":
            rows, remarks = _rate_of_everyone(rows, list(filter(None, (age, sex))))
            notes += remarks
        if measure == "deaths":
            _refuse_records(rows, column)
            for labelled, own in ((age, rows.ages), (sex, rows.sexes)):
                if labelled:
                    refuse_mostly_unknown(rows, labelled, own)
        if when.grain == "day" and measure not in _BY_DAY_ONLY:
            periods.refuse_longer_periods(when.columns[0], when.starts)
        if measure in COUNTS:
            rows, remarks = as_counts(rows, options.cumulative)
            notes += remarks
        if measure == "deaths":
            periods.refuse_hidden_periods(rows, when.columns[0])
        if measure == "population" and (when.starts == when.starts.astype("datetime64[Y]")).all():
            notes.append("Counts of 1 January are dated 31 December of the year before.")
            rows = replace(rows, starts=when.starts - 1)
        found.append(rows)
    return found, notes


def _rate_of_everyone(rows: Rows, splits: Sequence[Column]) -> tuple[Rows, list[str]]:
    """Keep the rows of all ages and sexes, since rates of groups cannot be added up."""
    keep, notes = np.ones(len(rows.lines), dtype=bool), []
    for column in splits:
        is_total, title = column.matches(labels.is_total), quoted(column.title)
        if (keep & is_total).any():
            keep &= is_total
            notes += [] if is_total.all() else [f"Of ili, only the totals over {title} were read."]
        elif len(column.texts) == 1:
            notes.append(f"The ili of {quoted(column.texts[0])} was taken for that of everyone.")
        elif rows.frame()[keep].groupby(["day", "area"])["value"].nunique().max() > 1:
            raise rows.error(
                f"ili differs by {title}, and rates cannot be added up; give rows for `all`, or "
                f"choose one group with --where {quoted(f'{column.title}={column.text(0)}')}",
                rows.lines[0],
            )
    return rows.take(np.flatnonzero(keep)), notes


def unread_notes(unread: Sequence[Column]) -> list[str]:
    names = wording.listed(quoted(column.title) for column in unread)
    return [f"Columns not read: {names}."] if unread else []


def _usable(
    sheet: Sheet, found: dict[Measure, Column], when: periods.RowPeriods
) -> dict[Measure, Column]:
    usable = {m: c for m, c in found.items() if when.grain == "day" or m not in _BY_DAY_ONLY}
    if not usable:
        raise sheet.error(f"{next(iter(found))} needs a column 'date' with days, not weeks")
    if when.grain == "day" and "ili" in usable:
        del usable["ili"]
        if not usable:
            raise sheet.error("ili is a weekly rate; give one row a week, in a column 'week'")
    if COUNTS.intersection(usable):
        usable.pop("population", None)
    return usable


def _rounded(contents: Contents) -> Contents:
    """International databases spread deaths of unknown week or age, which leaves fractions."""
    tables, notes = list(contents.tables), list(contents.notes)
    for position, table in enumerate(tables):
        if table.measure in COUNTS and (table.rows["value"] % 1 > 0).any():
            tables[position] = replace(table, rows=table.rows.round({"value": 0}))
            counted = "Cases" if table.measure == "influenza_cases" else "Deaths"
            notes.append(f"{counted} with decimals were rounded to whole numbers.")
    return replace(contents, tables=tables, notes=list(dict.fromkeys(notes)))


def _without_sums_over_time(sheet: Sheet) -> Sheet:
    """Check and drop the row of totals that a spreadsheet has at its foot."""
    groups = (titles.WEEK, titles.DATE_PARTS[0], titles.DATE)
    found = [column for words in groups for column in sheet.columns if column.key in words]
    period = next((c for c in found if any(map(labels.is_total, c.texts))), next(iter(found), None))
    if period is None:
        return sheet
    is_sum = period.matches(labels.is_total)
    if "" in period.texts:
        is_sum |= period.matches(lambda text: not text) & sheet.columns[0].matches(labels.is_total)
    if not is_sum.any() or is_sum.all():
        return sheet
    for measure in ("deaths", "covid_deaths"):
        if column := sheet.find(*titles.MEASURES[measure]):
            _check_grand_total(sheet, column, is_sum)
    first = sheet.lines[is_sum][0]
    return sheet.take(~is_sum).noting(
        f"Totals over all periods, from line {first}, were not added."
    )


def _check_grand_total(sheet: Sheet, column: Column, is_sum: Bools) -> None:
    values = numbers.counts(column, sheet.delimiter)
    stated, found = values[is_sum][0], np.nansum(values[~is_sum])
    # Less is possible: the rows may hold totals of their own.
    if is_sum.sum() == 1 and stated > found:
        cause = f"the total is {stated:.0f}, but the rows add up to {found:.0f}; some are missing"
        raise InputError(sheet.file, cause, int(sheet.lines[is_sum][0]))


def _refuse_records(rows: Rows, column: Column) -> None:
    """In a list of single deaths, equal rows are different people, and must not count once."""
    if (rows.values > 1).any():
        return
    ones = rows.frame()[rows.values == 1].drop(columns="line")
    again = ones.index[ones.duplicated()]
    ages = [] if isinstance(rows.ages, str) else rows.ages.categories
    has_exact_ages = sum(len(set(age.split("-"))) == 1 and "-" in age for age in ages) > 1
    if len(again) or (has_exact_ages and len(ones) == len(rows.lines) >= _SOME_DEATHS):
        raise rows.error(
            f"column {quoted(column.title)}: no row has more than one death, so these look like "
            "records of single deaths; give --records to count each row, or take out repeated rows",
            rows.lines[again[0] if len(again) else 0],
        )


def refuse_mostly_unknown(rows: Rows, column: Column, found: Labels) -> None:
    """Deaths of unknown age or sex are set aside. Many of them would pass for a fall in deaths."""
    is_unknown = np.asarray(found == labels.UNKNOWN)
    if not is_unknown.any() or np.asarray(found == ALL).any():
        return
    deaths = pd.DataFrame({"all": rows.values, "unknown": rows.values * is_unknown})
    for spans, share in ((rows.starts, 0.5), (rows.starts.astype("datetime64[Y]"), 0.25)):
        sums = deaths.groupby(spans.astype(np.int64)).transform("sum")
        is_lost = (sums["unknown"] > share * sums["all"]) & (sums["unknown"] >= _SOME_DEATHS)
        if (wrong := is_unknown & is_lost.to_numpy()).any():
            remedy = f"leave the column out with --column {quoted(column.title + '=')}"
            if not rows.from_records:
                flag = column.value_flag(column.text(int(wrong.argmax())), "total")
                remedy = f"give {flag} if these rows are totals, or else sum over the column"
            column.refuse(
                wrong, f"means unknown, and too many deaths of that time would be lost; {remedy}"
            )


def read_ages(
    column: Column, measure: Measure, may_be_edges: bool = True
) -> tuple[pd.Categorical, list[str]]:
    """Return each row's age band, and notes on the labels that were not taken literally."""
    ages = column.labels(labels.age)
    band_of = {label: AgeBand.parse(label) for label in ages.categories if label[0].isdigit()}
    bands = sorted(band_of.values())
    single = [band for band in bands if band.stop == band.start + 1]
    # 0, 40, 65 and 80 are not single years, but they may be lower or upper edges.
    if len(single) > 1 and len(single) >= len(bands) - 1 and single[-1].start > 1:
        is_round = all(band.start % 5 == 0 or band.start == 1 for band in single)
        if is_round and may_be_edges:
            raise column.error(
                column.texts[0],
                "these look like the edges of age bands; write bands like 40-64 and 80+, or give "
                f"each its band, like {column.value_flag('40', '40-64')}",
            )
    is_cut = any(text.startswith("(") for text in column.texts)
    meant = {
        label: str(wider)
        for label, band in band_of.items()
        if (wider := _widened(band, bands, measure, is_cut)) != band
    }
    notes = [f"The ages {label} were read as {band}." for label, band in meant.items()]
    if is_cut and any(band.start % 5 == 1 and band.start > 1 for band in bands):
        notes.append(
            "A label like (65,80] was read as 66-80 in completed years. If the ages had decimals, "
            f"give {column.value_flag('(65,80]', '65-79')}, and so on."
        )
    if not meant:
        return ages, notes
    return column.labels(lambda text: meant.get(label := labels.age(text), label)), notes


def _widened(band: AgeBand, bands: list[AgeBand], measure: Measure, is_cut: bool) -> AgeBand:
    """Return the band that a label means, where it is the youngest or the oldest of `bands`."""
    # cut() with breaks at 0, 64 and so on writes (0,64] for the youngest.
    if is_cut and band.start == 1 == bands[0].start:
        return AgeBand(0, band.stop)
    if bands[-1].start >= band.stop:
        return band
    if band.stop > band.start + 1:
        is_open = band.stop > _TOP_AGE and (len(bands) > 1 or band.stop > 101)
    elif len(bands) > 1 and bands[-2].stop == band.start >= bands[-2].start + 5:
        is_open = True  # R drops the plus sign from a title like 65+.
    else:
        is_open = measure == "population" and band.stop > _TOP_AGE and len(bands) > 1
    return AgeBand(band.start) if is_open else band


def _values(sheet: Sheet, measure: Measure, column: Column, may_be_estimates: bool) -> Floats:
    if measure in COUNTS and not may_be_estimates:
        return numbers.counts(column, sheet.delimiter)
    if measure in COUNTS or measure == "population":
        return numbers.amounts(column, sheet.delimiter)
    if measure == "ili":
        return numbers.per_100k(column, sheet.delimiter)
    if measure == "holiday":
        return column.parse(_holiday, np.float64)
    return numbers.celsius(column)


def _holiday(text: str) -> float:
    """Read yes or no; the name of a holiday is a yes."""
    if numbers.is_missing(text):
        return np.nan
    if fold(text) in _NO_HOLIDAY:
        return 0
    if re.fullmatch(r"\+?0*[01]([.,]0*)?([eE]\+?0+)?", text):
        return float(text.replace(",", "."))
    if numbers.is_number(text) or text.startswith("#") or not any(map(str.isalpha, text)):
        raise ValueError(f"{quoted(text)} is not 1, 0 or the name of a holiday")
    return 1


def registration_days(column: Column | None, starts: Dates) -> Dates | None:
    if column is None:
        return None
    days = calendar.days(column, moments=True)
    column.refuse(days < starts, "lies before these deaths happened")
    return None if np.isnat(days).all() else days
