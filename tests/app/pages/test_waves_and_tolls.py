"""What counts as a wave, and the four tolls of a summer."""

import pytest

from app.pages.blocks import TableBlock, walk
from app.pages.report.edition import Edition
from app.pages.sections.parts import waves
from workers.reporting import open_client


@pytest.mark.parametrize(
    ("excess", "found"),
    [
        ([-5, 110, 20, -5], []),
        ([-5, 20, 160, 30, -5], [[20, 160, 30]]),
        ([110, 5, 110, -1, 110], [[110, 5, 110]]),
        ([110, None, 110, 110], [[110, 110]]),
        ([90] * 5, []),
        ([-5] * 5 + [90, 90], [[90, 90]]),
    ],
)
def test_a_wave_has_two_weeks_above_their_range_or_one_far_above_or_a_signal(excess, found):
    weeks = [
        {"week": n, "excess": x, "excess_lower": x and x - 100, "excess_upper": x and x + 100}
        for n, x in enumerate(excess)
    ]
    assert [[week["excess"] for week in wave] for wave in waves(weeks, {6})] == found


def tolls(client, week=None, area=None):
    state = client.app.state
    blocks = Edition(open_client(state.database, state.settings), "weekly", "en", area, week).blocks
    (table,) = (b for b in walk(blocks) if isinstance(b, TableBlock) and b.name == "tolls")
    return table


@pytest.mark.parametrize("area", [None, "GE"])
def test_each_toll_of_a_past_summer_is_that_of_its_own_route(full, area):
    table, where = tolls(full, "2020-W45", area), f"&area={area}" if area else ""

    def rows(path):
        return full.get(f"/v1/{path}{where}").json()["data"]

    summer = "by=total&from=2020-W22&to=2020-W35"
    assert "summer 2020" in table.title
    assert table.data["tolls_heat"].rows == rows(f"heat/burden?run=weekly&{summer}")
    assert table.data["tolls_waves"].rows == rows("heat/waves?adjusted=false")[-1:]
    assert table.data["tolls"].rows == rows(f"excess?{summer}")
    assert table.data["tolls_part"].rows == rows(f"excess/parts?{summer}")
    assert "not estimated" not in [row[-1].note for row in table.cells]


def test_a_summer_under_way_has_no_heatwave_deaths_from_its_future(full):
    table = tolls(full, "2020-W28")
    assert table.cells[1][-1].note == "not estimated"
    assert {reply.rows[0]["to"] for reply in table.data.values()} == {"2020-07-12"}
    assert "Four tolls of summer 2021" in full.get("/heat").text
