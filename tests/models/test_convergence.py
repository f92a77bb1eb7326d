import numpy as np
import pytest

from models.convergence import Mixing


@pytest.mark.parametrize(
    ("mixing", "converged", "is_ample"),
    [
        (Mixing(1.004, 900, 0, 2000), True, True),
        (Mixing(1.02, 900, 0, 2000), True, False),
        (Mixing(1.004, 900, 3, 2000), True, False),
        (Mixing(1.06, 900, 0, 2000), False, False),
        (Mixing(1.004, 60, 0, 2000), False, False),
        (Mixing(1.004, 900, 21, 2000), False, False),
        (Mixing(np.nan, np.nan, 0, 2000), False, False),
    ],
)
def test_chains_are_judged_by_their_worst_figure(mixing, converged, is_ample):
    assert (mixing.converged, mixing.is_ample) == (converged, is_ample)


def test_the_worst_of_several_fits_keeps_a_failure():
    good, other = Mixing(1.001, 500, 1, 100), Mixing(1.02, 800, 2, 200)
    assert Mixing.worst([good, other]) == Mixing(1.02, 500, 3, 300)
    assert not Mixing.worst([good, Mixing(np.nan, np.nan, 0, 100)]).converged
