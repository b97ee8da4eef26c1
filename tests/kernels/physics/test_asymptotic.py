import numpy as np
import pytest

import sweep


def test_the_asymptotic_solution_converges_at_its_orders():
    def errors(size):
        found = sweep.asymptotic(
            2, e=0.5 * size, gamma=-size, E=size, nu=1.2, A=0.02, B=0.3, psi0=0.4 * size**0.5, dpsi0=0.3 * size**0.5
        )
        return np.array([abs(found[name] - found.psi).max() for name in ("psi_first", "psi_second")])

    np.testing.assert_allclose(np.log(errors(2e-3) / errors(5e-4)) / np.log(4), [1, 2], atol=0.12)


@pytest.mark.parametrize(
    ("point", "name"),
    [
        ({"E": 0.01, "nu": 1.72}, "main resonance"),
        ({"e": 0.02, "n2": 0.26}, "parametric resonance"),
        ({"e": 0.02, "n2": 1.02}, "ω = 1"),
    ],
)
def test_the_asymptotic_solution_names_the_resonance_that_it_refuses(point, name):
    with pytest.raises(sweep.ScenarioError, match=name):
        sweep.asymptotic(2, **{"E": 1e-9, "A": 1e-9, "B": 1e-9, "nu": 5.9} | point)
