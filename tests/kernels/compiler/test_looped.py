"""Arrays whose size is known only at the launch: one compilation, against XLA at several sizes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from by_xla import reference
from jax import lax

from sweep_kernels.compiler.backends import cpu, processor
from sweep_kernels.compiler.backends.native import Launch, LinkedCode
from sweep_kernels.compiler.frontend.translate import translate
from sweep_kernels.compiler.graph import Untranslatable
from sweep_kernels.compiler.signature import Slot
from sweep_kernels.numerics import anderson, elimination
from sweep_kernels.numerics.trees import for_each_cell, materialize

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.quick]


def rearranged(x, table):
    first, second = jnp.unstack(x)
    shifted = lax.pad(first, 7.0, [(1, -1, 0), (-1, 1, 0)])
    return jnp.stack([lax.rev(second, [0, 1]), shifted, lax.iota(float, x.shape[2]) * first]).transpose(2, 0, 1)


def reduced(x, table):
    return jnp.stack([jnp.sin(x).sum(), x.max(), jnp.where((x > -2).all(), x.min(axis=(0, 2)).sum(), x.shape[1])])


def multiplied(x, table):
    return jnp.einsum("src,cd->sdr", jnp.tanh(x), table) + jnp.einsum("src,src->s", x, x)[:, None, None]


def differentiated(x, table):
    return jax.grad(lambda x: (materialize(jnp.cos(x @ table)) * lax.rev(x, [1])).sum())(x)


def for_its_own_turns(x, table):
    """Each cell leaves the loop in its own turn, and the new state reads all of the old one."""

    def turn(carry):
        count, state, rows = carry
        row = lax.dynamic_index_in_dim(state, count % state.shape[0], keepdims=False)
        return count + 1, lax.rev(state, [0]) / 2, lax.dynamic_update_index_in_dim(rows, row, count % rows.shape[0], 0)

    start = 0, jnp.unstack(x)[0], jnp.unstack(x)[1]
    _, state, rows = lax.while_loop(lambda carry: abs(carry[1]).sum() > 0.3, turn, start)
    return state + rows


def solved(x, table):
    rows = jnp.unstack(x)[0]
    return elimination.solve(table + rows.T @ rows, x.sum(axis=1).T)


def settled(x, table):
    return anderson.fixed_point(lambda y: jnp.cos(y) / 2 + x / 9, x, 1.0, 1e-13, x.shape[1], 200)[0]


def program_of(function):
    return lambda batched, shared: {"y": for_each_cell(lambda x: function(x, shared["table"]), batched["x"])}


def translated(function):
    batched, shared = {"x": Slot((2, "rows", "columns"), "float64")}, {"table": Slot(("columns", "columns"), "float64")}
    return translate(program_of(function), batched, shared)


@pytest.mark.parametrize(
    "function", [rearranged, reduced, multiplied, differentiated, for_its_own_turns, solved, settled]
)
def test_one_compilation_agrees_with_xla_at_every_size_and_width(function):
    translation, random = translated(function), np.random.default_rng(0)
    wide, narrow = (LinkedCode(cpu.compile_for(processor.host(), translation, width)) for width in (4, 1))
    for rows, columns in ((1, 1), (5, 4), (2, 7)):
        batched = {"x": random.normal(size=(2, rows, columns, 6)) * np.geomspace(0.05, 2, 6)}
        shared = {"table": random.normal(size=(columns, columns))}
        launches = Launch(wide, batched, shared), Launch(narrow, batched, shared)
        for launch in launches:
            launch.work()
        expected = reference(program_of(function))(batched, shared)["y"]
        np.testing.assert_allclose(launches[0].results["y"], expected, rtol=1e-9, atol=1e-11)
        np.testing.assert_array_equal(*(launch.results["y"] for launch in launches))


def test_lengths_that_disagree_or_are_zero_are_refused_before_anything_runs():
    linked = LinkedCode(cpu.compile_for(processor.host(), translated(reduced), 1))
    for columns, table in ((3, 4), (0, 0)):
        with pytest.raises(ValueError, match="columns"):
            Launch(linked, {"x": np.ones((2, 2, columns, 1))}, {"table": np.ones((table, table))})


@pytest.mark.parametrize("function", [lambda x, table: x.ravel(), lambda x, table: jnp.cumsum(x, axis=1)])
def test_what_has_no_rule_is_named(function):
    with pytest.raises(Untranslatable, match="symbolic axis"):
        translated(function)
