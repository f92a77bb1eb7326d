"""Join and cut age bands."""

from collections.abc import Collection, Iterable

from models.strata import ALL, SEXES, AgeBand, Strata, bands_from_edges


def edges_of(ages: Iterable[AgeBand]) -> set[int]:
    return {edge for age in ages for edge in (age.start, age.stop)}


def recut(ages: Iterable[AgeBand], edges: Collection[int] = ()) -> tuple[AgeBand, ...]:
    """Return the same years of age, cut only at `edges` and wherever they leave a gap."""
    spans: list[AgeBand] = []
    for age in sorted(ages):
        if spans and age.start <= spans[-1].stop:
            spans[-1] = AgeBand(spans[-1].start, max(spans[-1].stop, age.stop))
        else:
            spans.append(age)
    return tuple(band for span in spans for band in bands_from_edges(edges, span))


def can_cut(ages: Iterable[AgeBand], edge: int) -> bool:
    return not any(age.start < edge < age.stop for age in ages)


def extent(*many: Strata) -> Strata:
    """Return the people whom any of these strata count, split as little as possible."""
    sexes = {sex for strata in many for sex in strata.sexes}
    ages = recut(age for strata in many for age in strata.ages)
    return Strata(ages, (ALL,) if ALL in sexes or sexes == set(SEXES) else tuple(sexes))
