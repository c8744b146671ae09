"""The optimiser of scheme fits against SciPy's, from the same starts and with the same observed information."""

import time

import numpy as np
from scipy.optimize import minimize

import rd_widgets as rd
from rd_widgets.common.optimize import with_observed_information
from rd_widgets.common.progress import Monitor
from rd_widgets.common.trust_region import Iterate, maximize
from rd_widgets.inference.schemes.maximize import Maximizer
from rd_widgets.inference.schemes.parameters import Parameters
from tests.random_schemes import random_sized_scheme

TOLERANCE = 1e-3
OPTIONS = {
    "SLSQP": {"ftol": TOLERANCE / 10, "maxiter": 400},
    "trust-constr": {"gtol": (2 * TOLERANCE) ** 0.5, "maxiter": 400},
    "BFGS": {"gtol": TOLERANCE**0.5, "maxiter": 400},
}


def with_scipy(method, objective, point, region):
    """In coordinates in which the Hessian is the identity. Only SLSQP is given the limits."""
    curvatures, axes = np.linalg.eigh(point.positive_information())
    axes = axes / np.sqrt(curvatures + 1)
    inside = region.in_coordinates(point.x, axes)

    def loss(y):
        value, gradient = objective(point.x + axes @ y)
        return min(point.value - value, 1e12), -gradient @ axes

    limits = {"type": "ineq", "fun": lambda y: inside.bounds - inside.rows @ y, "jac": lambda y: -inside.rows}
    constraints = [limits] * (method == "SLSQP")
    found = minimize(
        loss, 0 * point.x, jac=True, method=method, constraints=constraints, options=OPTIONS[method]
    )
    return point.value - found.fun


def main():
    schemes = [rd.examples.scheme("ch82"), *(random_sized_scheme(2 * k, 3) for k in range(7))]
    rows, calls = [], []
    for scheme in schemes:
        parameters, random = Parameters(scheme, reversible=True), np.random.default_rng(0)
        maximizer = Maximizer(parameters, [scheme.simulate(2000)], Monitor())

        def objective(x, maximizer=maximizer):
            calls.append(1)
            return maximizer.likelihood(x)

        for _ in range(5):
            start = maximizer.inside(random.normal(0, 1.5, parameters.count))
            point, row = (
                with_observed_information(objective, Iterate.at(objective, start, np.eye(len(start)))),
                [],
            )
            for method in ("ours", *OPTIONS):
                calls.clear()
                began = time.process_time()
                if method == "ours":
                    value = maximize(objective, point, maximizer.region, TOLERANCE).value
                else:
                    value = with_scipy(method, objective, point, maximizer.region)
                row.append((value, len(calls), time.process_time() - began))
            rows.append(row)
    values, counts, times = np.array(rows).transpose(2, 1, 0)
    print(
        f"{len(rows)} starts\n{'optimiser':<14}{'evaluations':>12}{'CPU time':>10}{'ends within 0.5 of the best':>30}"
    )
    for name, reached, count, spent in zip(("ours", *OPTIONS), values, counts, times, strict=True):
        fraction = (reached > values.max(axis=0) - 0.5).mean()
        print(f"{name:<14}{count.mean():>12.0f}{spent.sum() / times[0].sum():>9.1f}×{fraction:>30.0%}")


if __name__ == "__main__":
    main()
