"""What importing the package does."""

import subprocess
import sys

import pytest

from support import SMALL
from sweep_kernels.physics.values import Parameters


def test_importing_and_running_change_no_jax_setting():
    script = f"""import gc; gc.disable()
import jax
before = dict(jax.config.values)
import sweep
sweep.run({SMALL!r}), sweep.threshold
print([name for name in before if before[name] != jax.config.values[name]])"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_checking_any_bundled_scenario_loads_no_jax():
    script = (
        "import sys, sweep; from sweep.inputs.documents import bundled; "
        "[sweep.Scenario.load(name) for name in bundled()]; print('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


def test_a_misspelt_parameter_is_an_error_in_a_kernel():
    with pytest.raises(KeyError, match="`gama` is not among this kernel's parameters: gamma"):
        Parameters(gamma=-0.1)["gama"]
