"""The recipe for a model, with models that are no satellite. SciPy integrates the same equations, written again."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import special
from scipy.integrate import solve_ivp
from toy_model import Ageing, Mathieu
from toy_reset import Neuron
from toy_three_coordinates import SpringPendulum

import sweep
from support import TAU, run, words
from sweep_kernels.physics.registry import MODELS


@pytest.fixture(scope="module", autouse=True)
def registered():
    MODELS.extend([Mathieu, Ageing, SpringPendulum, Neuron])
    yield
    del MODELS[-4:]


def pendulum_after(span, start, drive):
    def field(t, y):
        theta, dtheta, chi, dchi, s, ds = y
        swing = drive * np.cos(t) - (2 + 0.05 * s) * np.sin(theta) - 0.4 * dtheta
        return dtheta, swing, dchi, 0.5 * np.sin(theta) - 3 * chi - 0.4 * dchi, ds, 40 + theta**2 - 5 * s - 0.4 * ds

    return solve_ivp(field, (0, span), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


def neuron_after(span, start, drive):
    def field(t, y):
        return 0.35 + drive * np.sin(t) - 0.2 * y[0] - 0.3 * y[1], -0.25 * y[1]

    def fires(t, y):
        return y[0] - 1 - 0.05 * np.sin(t)

    fires.terminal, t, y = True, 0, start
    while True:
        leg = solve_ivp(field, (t, span), y, "DOP853", events=fires, rtol=1e-12, atol=1e-12, max_step=0.3)
        if leg.status == 0:
            return leg.y[:, -1]
        t, y = leg.t[-1], [0, leg.y[1, -1] + 0.3]


CASES = {
    "spring_pendulum": (
        pendulum_after,
        ["theta", "dtheta", "chi", "dchi", "s", "ds"],
        [0.2, 0, 0, 0, 8, 0],
        [0.3, 0.6],
    ),
    "neuron": (neuron_after, ["u", "w"], [0.0, 0.15], [0.3, 0.4]),
}


class Case:
    def __init__(self, model):
        self.model, (self.after, self.names, self.start, self.drives) = model, CASES[model]
        self.lead, self.orbits = ("swing", 15) if model == "spring_pendulum" else ("potential", 25)
        self.cycles = [self.after(self.orbits * TAU, self.start, drive) for drive in self.drives]
        self.multipliers = [self._multipliers(*each) for each in zip(self.cycles, self.drives, strict=True)]

    def _multipliers(self, cycle, drive):
        steps = 1e-5 * np.eye(len(cycle))
        columns = [
            (self.after(TAU, cycle + step, drive) - self.after(TAU, cycle - step, drive)) / 2e-5 for step in steps
        ]
        return abs(np.linalg.eigvals(columns)).max()

    def run(self, analysis, **options):
        starts = {f"{name}0": value for name, value in zip(self.names, self.start, strict=True)}
        found = run(analysis, self.model, options=options, drive=self.drives, **starts)
        assert words(found.status) == ["ok", "ok"]
        return found

    def states(self, found, pattern):
        return np.array([found[pattern.format(name)].values.ravel() for name in self.names]).T


@pytest.fixture(scope="module", params=list(CASES))
def case(request):
    return Case(request.param)


def labels_of_picture(data, variable=None):
    figure = sweep.plot(data, var=variable)
    text = " ".join(label for ax in figure.axes for label in (ax.get_xlabel(), ax.get_ylabel()))
    pyplot.close(figure)
    assert "pitch" not in text and "psi" not in text
    return text


def test_it_is_swept_by_stability(case):
    """This window takes adaptive steps. Fixed ones are taken in the rounds of `attractor`."""
    found = case.run("stability", orbits=40, measure_orbits=20 + 1e-9, tolerance=1e-8)
    np.testing.assert_allclose(case.states(found, "{}_final"), case.cycles, atol=1e-6)
    assert (abs(found.lyapunov - np.log(case.multipliers) / TAU) < found.lyapunov_error).all()
    assert words(found.regime) == ["regular_libration"] * 2
    assert f"largest {case.lead}" in labels_of_picture(found, f"{case.names[0]}_max")


def test_it_is_swept_by_attractor(case):
    found = case.run("attractor", samples=1)
    assert words(found.kind) == ["periodic"] * 2 and (found.period == 1).all()
    np.testing.assert_allclose(case.states(found, "section_{}"), case.cycles, atol=1e-6)
    np.testing.assert_allclose(found.lyapunov, np.log(case.multipliers) / TAU, atol=1e-5)
    assert case.lead in labels_of_picture(found)


def test_it_is_swept_by_floquet(case):
    found = case.run("floquet")
    assert words(found.stable) == ["yes", "yes"]
    np.testing.assert_allclose(case.states(found, "{}_periodic"), case.cycles, atol=1e-6)
    np.testing.assert_allclose(found.multiplier_max, case.multipliers, atol=1e-6)
    assert "multiplier" in labels_of_picture(found, "multiplier_max")


def test_it_is_simulated(case):
    starts = {f"{name}0": value for name, value in zip(case.names, case.start, strict=True)}
    motion = sweep.simulate(2, model=case.model, drive=case.drives[0], **starts)
    expected = case.after(2 * TAU, case.start, case.drives[0])
    np.testing.assert_allclose([motion[name][-1] for name in case.names], expected, atol=1e-8)
    assert {"spring_pendulum": "stretch", "neuron": "potential"}[case.model] in labels_of_picture(motion)


def test_mathieus_tongue_has_its_edges():
    low, high = special.mathieu_b(1, 0.4) / 4, special.mathieu_a(1, 0.4) / 4
    chart = run("floquet", "mathieu", mean=[low - 1e-4, low + 1e-4, high - 1e-4, high + 1e-4], pump=0.2)
    assert words(chart.stable) == ["yes", "no", "no", "yes"]


def test_a_model_without_a_frequency_is_given_none():
    with pytest.raises(sweep.ScenarioError, match="`nu` = 2"):
        run("floquet", "mathieu", nu=2)


def test_a_model_that_never_repeats_is_refused_by_floquet():
    with pytest.raises(sweep.ScenarioError, match="`ageing` never repeats in time, so it has no periodic motion"):
        run("floquet", "ageing")


def test_a_model_that_never_repeats_is_swept_by_stability():
    found, t = run(model="ageing", dx0=1, options={"orbits": 0.9, "lyapunov": False}), 1 + 0.9 * TAU
    assert found.x_final.item() == pytest.approx(2 * np.sqrt(t / 3) * np.sin(np.sqrt(3) / 2 * np.log(t)), abs=1e-6)
