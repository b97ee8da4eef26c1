"""The paragraph that `sweep info --methods` prints."""

import json
import re

import numpy as np
import pytest

import sweep
from released import ARCHIVES, every_store, unpack
from released.make import SCENARIOS
from sweep.results.methods import methods_paragraph
from sweep.storage.chunks import Store
from sweep.storage.layout import Layout
from sweep.storage.locations import locate
from sweep.store import opening, provenance
from sweep_kernels.analyses.registry import ANALYSES
from sweep_kernels.physics.orbit import OrbitPhase
from sweep_kernels.physics.registry import FORCES, models

POINT = {"e": 0.2, "gamma": -0.07, "E": 0.11, "nu": 1.3, "A": 0.013, "B": 0.17, "n2": 2.6, "f": 0.19, "sigma": 1.7}
POINT |= {"S": 0.23, "alpha": 0.4, "epsilon": 0.3, "r_earth": 0.0, "J": 0.29, "inclination": 0.6, "perigee": 0.9}
V, PITCH, ROLL = 0.7, (0.5, 0.35), (0.25, -0.45)
_ARGUMENT = r"[vψiε]"


def described(folder, **keys):
    """Of a store with nothing computed in it."""
    scenario = sweep.Scenario.load({"analysis": "stability", **keys})
    shape = tuple(scenario.sizes.values())
    opening.create(locate(folder), scenario, Layout(shape, shape, shape), "cpu")
    return methods_paragraph(locate(folder))


def evaluated(formula, **symbols):
    """Read printed mathematics as a person would."""
    names = {"γ": "gamma", "ν": "nu", "σ": "sigma", "α": "alpha", "ε": "epsilon", "i": "inclination", "ω": "perigee"}
    known = POINT | {symbol: POINT[name] for symbol, name in names.items()}
    known |= {"v": V, "k": 1 + POINT["e"] * np.cos(V), "χ": 1, "sin": np.sin, "cos": np.cos, "exp": np.exp}
    text = formula.replace(" n²", " n2").replace("′", "1").replace("x̂", "X").replace("ẑ", "Z").replace("−", "-")
    text = re.sub(rf"sin² ({_ARGUMENT})", r"sin(\1)²", text)
    text = re.sub(rf"(sin|cos) ({_ARGUMENT})", r"\1(\2)", text)
    text = re.sub(r"(?<=[\w)²³]) (?=[\w(√])", "*", text).replace("²", "**2").replace("³", "**3").replace("√", "sqrt")
    text = re.sub(r"\((\w) × u\)", r"cross(\1, u)", text).replace("(u × ", "cross(u, ")
    parts, opened = list(text), []
    for place, character in enumerate(text):  # a bracket with two commas of its own is a vector
        if character == "(":
            opened.append([place, 0])
        elif character == ",":
            opened[-1][1] += 1
        elif character == ")" and (bracket := opened.pop())[1] == 2:
            parts[bracket[0]] = "vector("
    functions = {"sqrt": np.sqrt, "cross": np.cross, "vector": lambda *each: np.array(each)}
    return eval("".join(parts), known | functions | symbols)


def accelerations(name, *coordinates):
    model = models()[name].specialised({key: (value, value) for key, value in POINT.items()})
    phase = OrbitPhase(V, np.sin(V), np.cos(V), np.sin(POINT["nu"] * V))
    return np.array(model.equation(phase, *zip(*coordinates, strict=True), POINT).accelerations), model.in_words()


@pytest.mark.parametrize("name", ["planar", "published"])
def test_the_printed_planar_equation_is_the_one_that_is_solved(name, x64):
    [expected], text = accelerations(name, PITCH)
    torque = evaluated(re.search("k ψ″ = (.*?), where", text)[1], ψ=PITCH[0], ψ1=PITCH[1])
    assert torque / evaluated("k") == pytest.approx(expected, rel=1e-12)


def test_the_printed_spatial_equation_is_the_one_that_is_solved(x64):
    second, text = accelerations("spatial", PITCH, ROLL)

    def direction(t):
        psi, phi = (
            angle + rate * t + bend * t * t / 2 for (angle, rate), bend in zip((PITCH, ROLL), second, strict=True)
        )
        return np.array([np.cos(phi) * np.cos(psi), np.cos(phi) * np.sin(psi), np.sin(phi)])

    before, u, after = map(direction, (-1e-4, 0, 1e-4))
    rate, bend, (x, _, z) = (after - before) / 2e-4, (after - 2 * u + before) / 1e-8, np.eye(3)
    assert "k (u″ + 2 ẑ × u′ + ẑ × (ẑ × u)) = 2 e sin v (u′ + ẑ × u) " in text
    left = evaluated("k") * (bend + 2 * np.cross(z, rate) + np.cross(z, np.cross(z, u)))
    symbols = {"u": u, "u1": rate, "X": x, "Z": z, "u_x": u[0], "u_y": u[1], "u_z": u[2]}
    forces = evaluated(re.search(r"\(u′ \+ ẑ × u\) (.*?) − T u, where", text)[1], **symbols)
    right = evaluated("2 e sin v") * (rate + np.cross(z, u)) + forces
    np.testing.assert_allclose(np.cross(u, left - right), 0, atol=1e-6)  # the multiplier takes the part along u


def test_everything_that_is_registered_has_its_words():
    assert all(force.formulas for force in FORCES)
    assert all("obeys" in model.in_words() for model in models().values())


@pytest.mark.parametrize("name", ANALYSES)
def test_each_analysis_states_its_own_tolerance(name, tmp_path):
    takes = {each.name for each in ANALYSES[name].parameters(models()["planar"])}
    parameters = {key: value for key, value in {"gamma": -0.05, "E": 0.08}.items() if key in takes}
    options = {} if name == "equilibrium" else {"tolerance": 3e-5}
    text = described(tmp_path, analysis=name, parameters=parameters, options=options)
    assert ("3e-05" if options else "rounding error") in text and "unfinished" in text
    assert ("(E/2) sin(ν v)" in text) == (name not in ("equilibrium", "parametric"))


def test_only_what_was_used_is_named(tmp_path):
    parameters = {"psi0": {"start": "-10 deg", "stop": "20 deg", "num": 4}, "A": [0, 0.001]}
    text = described(tmp_path, model="tether", parameters=parameters, options={"lyapunov": False, "orbits": 7})
    for phrase in ("4 evenly spaced values of ψ₀ from −10 deg to 20 deg", "oblateness", "slack", "7 orbits"):
        assert phrase in text
    assert not re.search("Lorentz|drag|Lyapunov|Gauss|ν", text)


@every_store
def test_a_store_of_an_earlier_release_is_described_with_its_own_versions(name, archive, tmp_path, notices):
    store = unpack(name, "finished", tmp_path, archive)
    text, versions = methods_paragraph(locate(store)), json.loads(Store(locate(store)).attrs["versions"])
    assert f"tether-sweep {versions['tether-sweep']} on a CPU, with JAX {versions['jax']}" in text
    assert ("state it here" in text) != isinstance(SCENARIOS[name].get("model", ""), str)
    assert "harmonic balance" not in text and "unfinished" not in text
    assert "described as it is now" in notices[0]


def test_mixed_releases_are_named(tmp_path):
    store = unpack("threshold", "half", tmp_path, ARCHIVES[0])
    sweep.run(SCENARIOS["threshold"], store)
    text = methods_paragraph(locate(store))
    assert "mix several releases" in text and "first-order averaging" in text
    assert all(release in text for release in provenance.releases(Store(locate(store))))
