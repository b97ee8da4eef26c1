"""What importing the package does."""

import subprocess
import sys

import pytest

import sweep
from support import SMALL
from sweep_kernels.compiler.backends import codegen, native
from sweep_kernels.compiler.frontend import translate
from sweep_kernels.physics.values import Parameters


@pytest.fixture(scope="module")
def after_a_warm_run():
    """The settings of JAX that a new process has changed, and the modules that it has imported."""
    sweep.run(SMALL)
    script = f"""import gc; gc.disable()
import sys, jax
before = dict(jax.config.values)
import sweep
sweep.run({SMALL!r})
modules = list(sys.modules)
sweep.threshold
print(*(name for name in before if before[name] != jax.config.values[name]))
print(*modules)"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    return [set(line.split()) for line in printed.splitlines()]


def test_importing_and_running_change_no_jax_setting(after_a_warm_run):
    changed, _ = after_a_warm_run
    assert not changed


def test_a_warm_run_traces_nothing(after_a_warm_run):
    _, modules = after_a_warm_run
    assert native.__name__ in modules and not {"diffrax", translate.__name__, codegen.__name__} & modules


def test_checking_any_bundled_scenario_loads_no_jax():
    script = (
        "import sys, sweep; from sweep.inputs.documents import bundled; "
        "[sweep.Scenario.load(name) for name in bundled()]; print('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


def test_a_misspelt_parameter_is_an_error_in_a_kernel():
    with pytest.raises(KeyError, match="`gama` is not among this kernel's parameters: gamma"):
        Parameters(gamma=-0.1)["gama"]
