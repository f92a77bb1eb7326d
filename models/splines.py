"""Natural cubic splines."""

import numpy as np
from scipy.interpolate import CubicSpline

from models.arrays import Floats


def natural_spline(x: Floats, knots: Floats) -> Floats:
    """Return the basis (x, knots - 1), without an intercept; straight beyond the outer knots.

    Column j is 1 at knot j + 1 and 0 at the others.
    """
    spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (x - inside)[..., None]
