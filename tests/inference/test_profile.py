import numpy as np
import pytest
from scipy.optimize import brentq

from rd_widgets.common.trust_region import Iterate, Region
from rd_widgets.inference.profile import DROP, profile_end


def first(x):
    return x[0], np.eye(len(x))[0]


def ends(objective, covariance, budget=80, quantity=first, **options):
    maximum = Iterate.at(objective, np.zeros(len(covariance)), np.linalg.inv(covariance))
    return [
        profile_end(objective, maximum, quantity, s, reach=12 * s, budget=budget, **options).value
        for s in (-1, 1)
    ]


def test_a_quadratic_takes_one_evaluation_an_end():
    covariance = np.array([[0.04, 0.03], [0.03, 0.09]])
    information = np.linalg.inv(covariance)
    found = ends(lambda x: (-x @ information @ x / 2, -information @ x), covariance, budget=1)
    assert found == pytest.approx([-0.392, 0.392], abs=1e-3)


def test_the_log_rate_of_two_events_on_a_curved_ridge():
    def profile(a):
        return 2 * (a - np.expm1(a))

    def objective(x):
        off_ridge = x[1] - 0.5 * x[0] ** 2
        return profile(x[0]) - 10 * off_ridge**2, np.array(
            [20 * off_ridge * x[0] - 2 * np.expm1(x[0]), -20 * off_ridge]
        )

    exact = [brentq(lambda a: profile(a) + DROP, 0, side) for side in (-9, 9)]
    assert ends(objective, np.diag([0.5, 0.05])) == pytest.approx(exact, rel=0.03)
    assert np.isnan(ends(objective, np.diag([0.5, 0.05]), budget=1)).all()


def test_an_end_that_the_likelihood_never_reaches_is_open():
    low, high = ends(lambda x: (-(np.expm1(-x[0]) ** 2), 2 * np.expm1(-x) * np.exp(-x)), [[0.5]])
    assert (low, high) == (pytest.approx(-np.log1p(np.sqrt(DROP)), rel=0.03), np.inf)


def normal(x):
    return -x @ x / 2, -x


def test_a_nonlinear_quantity_ends_where_it_is_extreme_on_the_contour():
    def quantity(x):
        return np.expm1(x[0]) + x[1], np.array([np.exp(x[0]), 1.0])

    angles = np.linspace(0, 2 * np.pi, 2000)
    on_contour = np.expm1(np.sqrt(2 * DROP) * np.cos(angles)) + np.sqrt(2 * DROP) * np.sin(angles)
    assert ends(normal, np.eye(2), quantity=quantity) == pytest.approx(
        [on_contour.min(), on_contour.max()], rel=0.06
    )


def test_an_interval_stops_at_a_limit():
    region = Region(np.array([[1.0, 0.0]]), np.array([0.7]))
    assert ends(normal, np.eye(2), region=region) == pytest.approx([-1.96, 0.7], abs=0.02)
