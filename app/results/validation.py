"""Choose among a run's scores."""

from collections.abc import Sequence

from app.errors import ParameterError
from app.results.findings import Score
from models.strata import ALL, AgeBand


def filter_scores(
    scores: Sequence[Score], ages: Sequence[AgeBand], sex: str, **wanted: str | int | None
) -> list[Score]:
    """Keep the scores within `ages` whose fields are as `wanted`. A value none has is an error."""
    wanted["sex"] = None if sex == ALL else sex
    allowed = {name: {value} for name, value in wanted.items() if value is not None}
    for name, values in allowed.items():
        if not any(getattr(score, name) in values for score in scores):
            raise _no_scores(scores, name, wanted[name])
    for age in ages:
        inside = {score.age for score in scores if age.contains(AgeBand.parse(score.age))}
        if not inside:
            raise _no_scores(scores, "age", age)
        allowed.setdefault("age", set()).update(inside)
    return [s for s in scores if all(getattr(s, name) in some for name, some in allowed.items())]


def _no_scores(scores: Sequence[Score], name: str, value: object) -> ParameterError:
    known = ", ".join(dict.fromkeys(str(getattr(score, name)) for score in scores))
    return ParameterError(name, f"this run has no scores for {value}; it has {known or 'none'}")
