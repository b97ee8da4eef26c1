"""A run gets the program of its own model and options, whatever was compiled before it and wherever it runs."""

import dataclasses
import functools
import random
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import sweep
from engine_events import launches, listening
from support import SMALL, run, words
from sweep.engine.backends import cache
from sweep.engine.executors import cluster
from sweep_kernels.digests import digest

STIFFNESS = 1.0
TABLE = np.zeros(2)


@jax.jit
def spring(x):
    return -STIFFNESS * jnp.sin(x)


def pendulum(monkeypatch, angle, frequency, closure, global_number, global_array, default, derivative, **rest):
    """A scenario from all the things that one can be made of. The pendulum goes over the top."""
    monkeypatch.setattr(sys.modules[__name__], "STIFFNESS", global_number)
    TABLE[:] = global_array
    drag = jax.custom_jvp(lambda rate: closure * rate)
    drag.defjvps(lambda change, _, rate: derivative * change)

    def acceleration(t, x, dx, push=default):
        return spring(x) - drag(dx) + push + (TABLE * dx).sum()

    return {
        "analysis": "stability",
        "model": sweep.Model(acceleration, frequency, angle),
        "parameters": {"dpsi0": 3.0},
        "outputs": rest.pop("outputs"),
        "options": {"orbits": 0.9, **rest},
    }


CHOICES = {
    "angle": (False, True),
    "frequency": (1.0, 2.0),
    "closure": (0.01, 0.02),
    "global_number": (1.0, 1.1),
    "global_array": ((0.001, 0.002), (0.003, 0.004)),
    "default": (0.05, 0.1),
    "derivative": (0.01, 0.5),
    "outputs": (["regime", "psi_final", "lyapunov"], ["regime", "psi_final", "lyapunov", "amplitude"]),
    "precision": ("float64", "float32"),
    "tolerance": (1e-4, 1e-5),
}


def braked(monkeypatch, model, closure, derivative):
    drag = jax.custom_jvp(lambda rate: closure * rate)
    drag.defjvps(lambda change, _, rate: derivative * change)
    force = sweep.WithForce(model, lambda v, u, du: -drag(du))
    return {"analysis": "stability", "model": force, "parameters": {"psi0": 0.3}, "options": {"orbits": 0.9}}


OF_A_FORCE = {"model": ("planar", "spatial"), "closure": (0.01, 0.02), "derivative": (0.01, 0.5)}


@pytest.mark.parametrize(
    ("scenario", "choices", "kernel"),
    [(pendulum, CHOICES, "fused"), pytest.param(braked, OF_A_FORCE, "xla", marks=pytest.mark.slow)],
)
def test_a_warm_cache_always_gives_what_an_empty_one_gives(scenario, choices, kernel, tmp_path, monkeypatch, quick_xla):
    """A seeded walk changes one thing at each step, so the cache always holds a program that is nearly right."""
    seeded, in_memory, seen = random.Random(0), {}, []

    def results(folder, loaded):
        """Return a run's results, and the programs that it compiled."""
        monkeypatch.setenv("SWEEP_CACHE_DIR", str(tmp_path / folder))
        monkeypatch.setattr(cache, "_loaded", loaded)
        before, compiled = set(loaded), []
        with listening("compiled", lambda name, seconds: compiled.append(name)):
            found = sweep.run(scenario(monkeypatch, **chosen), kernel=kernel)
        new = {key: program for key, program in loaded.items() if key not in before}
        return found, new if len(new) == len(compiled) else {}  # or else some of them came from the disk

    chosen = {name: seeded.choice(values) for name, values in choices.items()}
    results("warm", in_memory)
    for name in seeded.sample(list(choices), len(choices)):
        (chosen[name],) = (value for value in choices[name] if value != chosen[name])
        warm, afresh = results("warm", in_memory)
        assert warm.status == 1
        xarray.testing.assert_identical(warm, results(name, afresh)[0])  # which compiles all that was reused
        xarray.testing.assert_identical(results("warm", {})[0], warm)  # as a new process would find it
        seen.append(warm)
    assert len({each.lyapunov.item() for each in seen}) > len(choices) / 2


def test_an_angle_does_not_get_the_program_of_the_same_function_of_a_length():
    def regime(angle):
        model = sweep.Model(lambda t, x, dx: -jnp.sin(x), angle=angle)
        scenario = {"analysis": "stability", "model": model, "parameters": {"dpsi0": 3}, "outputs": ["regime"]}
        options = {
            "orbits": 40,
            "measure_orbits": 6 * np.pi,
        }  # such a window needs adaptive steps, which compile sooner
        return words(sweep.run(scenario | {"options": options}).regime)

    assert regime(False) != "regular_rotation" == regime(True)


def changed(value):
    """Yield copies of a kernel, or of any part of one, each with one thing changed."""
    if isinstance(value, bool):
        yield not value
    elif isinstance(value, int | float):
        yield 1 if value == 0 else -value
    elif isinstance(value, str):
        yield value + "x"
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        for field in dataclasses.fields(value):
            for other in changed(getattr(value, field.name)):
                twin = object.__new__(type(value))
                twin.__dict__.update({each.name: getattr(value, each.name) for each in dataclasses.fields(value)})
                twin.__dict__[field.name] = other
                yield twin
    elif isinstance(value, functools.partial):
        for name, item in value.keywords.items():
            yield from (functools.partial(value, **{name: other}) for other in changed(item))
    elif isinstance(value, tuple):
        for place, item in enumerate(value):
            for other in changed(item):
                yield tuple.__new__(type(value), (*value[:place], other, *value[place + 1 :]))


@pytest.mark.parametrize("scenario", [SMALL, {"analysis": "floquet", "parameters": {"e": 0.1}}])
def test_no_field_of_a_kernel_is_left_out_of_its_key(scenario):
    with launches() as calls:
        sweep.run(scenario)
    keys = [digest(each) for each in (calls[0].program.kernel, *changed(calls[0].program.kernel))]
    assert len(set(keys)) == len(keys) > 3 and not any(key.transient for key in keys)


def settling(rest):
    scenario = {"analysis": "stability", "model": rest, "options": {"orbits": 4, "lyapunov": False}}
    return sweep.run(scenario | {"outputs": ["psi_final"]}).psi_final.item()


def test_two_models_that_differ_only_in_a_callback_get_their_own_answers(notices, quick_xla):
    def through_python(rest):
        def acceleration(t, x, dx):
            shape = jax.ShapeDtypeStruct((), x.dtype)
            return jax.pure_callback(lambda x: rest - np.asarray(x), shape, x, vmap_method="expand_dims") - 2 * dx

        return acceleration

    assert [settling(through_python(rest)) for rest in (1.0, 2.0)] == pytest.approx([1, 2], abs=1e-6)
    assert len(notices) == 2 and "uses a callback" in notices[0]


def test_a_plain_callback_runs_and_its_lack_of_a_derivative_is_explained(quick_xla):
    def acceleration(t, x, dx):
        return jax.pure_callback(lambda x: 1.0, jax.ShapeDtypeStruct((), np.float32), x) - x - 2 * dx

    assert settling(acceleration) == pytest.approx(1, abs=1e-6)
    for analysis, remedy in (("stability", "`lyapunov` to false"), ("floquet", "custom_jvp$")):
        with pytest.raises(sweep.ScenarioError, match=remedy):
            run(analysis, acceleration)


def test_a_default_is_read_when_the_run_starts():
    def acceleration(t, x, dx, rest=1.0):
        return rest - x - 2 * dx

    def force(v, u, du, gain=1.0):
        return -gain * du

    models = sweep.Model(acceleration), sweep.WithForce("planar", force)
    acceleration.__defaults__ = force.__defaults__ = (2.0,)
    scalars = [sweep.Scenario("stability", model=model).scalars for model in models]
    assert (scalars[0]["rest"], scalars[1]["gain"]) == (2, 2)


def test_the_function_is_called_once_and_by_the_callers_thread():
    threads = []

    def acceleration(t, x, dx):
        threads.append(threading.current_thread())
        return 1 - x - 2 * dx

    assert settling(acceleration) == pytest.approx(1, abs=1e-6)
    assert threads == [threading.current_thread()]


def test_workers_are_sent_the_trace_and_not_the_function(client_of_one):
    unpicklable = threading.Lock()

    def acceleration(t, x, dx):
        with unpicklable:
            return 1 - x - 2 * dx

    scenario = {"analysis": "stability", "model": acceleration, "options": {"orbits": 4, "lyapunov": False}}
    found = sweep.run(scenario | {"outputs": ["psi_final"]}, client=client_of_one)  # the kernel of `settling`
    assert found.psi_final.item() == pytest.approx(1, abs=1e-6)
    located = {"parameters": {"psi0": [0, 3]}, "locate": {"along": "psi0", "variable": "psi_max", "level": 2}}
    located["options"] = {"orbits": 0.9, "lyapunov": False}
    assert sweep.run(scenario | located, client=client_of_one).psi0_boundary.item() == pytest.approx(2, abs=1e-4)


def test_mismatched_versions_and_unseen_stores_are_found_first(tmp_path, client_of_one, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "version", lambda name: "0.0.1")
        with pytest.raises(sweep.ScenarioError, match=r"this process has 0\.0\.1"):
            sweep.run(SMALL, tmp_path / "out.zarr", client=client_of_one)
    with monkeypatch.context() as patch:
        patch.setattr(
            "sweep.storage.locations.FolderLocation.write", lambda *_: None
        )  # as if the workers had another disk
        with pytest.raises(sweep.ScenarioError, match="cannot see"):
            sweep.run(SMALL, tmp_path / "out.zarr", client=client_of_one)
    assert not list(tmp_path.iterdir())


def offset_from_the_global(x):
    return STIFFNESS - np.asarray(x)


def test_a_callback_that_reads_something_else_on_a_worker_is_refused(client_of_one, monkeypatch):
    def acceleration(t, x, dx):
        shape = jax.ShapeDtypeStruct((), x.dtype)
        return jax.pure_callback(offset_from_the_global, shape, x, vmap_method="expand_dims") - 2 * dx

    scenario = {"analysis": "stability", "model": acceleration, "options": {"orbits": 0.5, "lyapunov": False}}
    scenario["outputs"] = ["psi_final"]
    assert sweep.run(scenario, client=client_of_one).psi_final.item() == pytest.approx(
        1 - (1 + np.pi) * np.exp(-np.pi), abs=1e-5
    )
    monkeypatch.setattr(sys.modules[__name__], "STIFFNESS", 2.0)
    with pytest.raises(sweep.RunError, match="callback gives a worker other values"):
        sweep.run(scenario, client=client_of_one)


@pytest.mark.parametrize("transform", [jax.grad, jax.jit])
@pytest.mark.parametrize(
    "make",
    [
        lambda k: sweep.Model(lambda t, x, dx: -k * x),
        lambda k: sweep.Model(lambda t, x, dx, k=k: -k * x),
        lambda k: sweep.Model(lambda t, x, dx: -x, frequency=k),
        lambda k: sweep.WithForce("planar", lambda v, u, du: -k * du),
        lambda k: sweep.simulate(1, model=lambda t, x, dx: jax.jit(lambda x: -k * x)(x)),
    ],
)
def test_a_tracer_within_a_model_is_refused(make, transform):
    with pytest.raises(sweep.ScenarioError, match="is a JAX tracer"):
        transform(make)(1.0)
