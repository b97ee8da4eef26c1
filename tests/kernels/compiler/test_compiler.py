"""The fused compiler against JAX itself, and its elementary functions against higher precision."""

import functools
import mmap
import re
import threading
import time

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from by_xla import reference
from jax import lax

from sweep_kernels.compiler.backends import cpu, gpu, gpu_code, processor
from sweep_kernels.compiler.backends.native import Launch, LinkedCode
from sweep_kernels.compiler.backends.processor import Processor
from sweep_kernels.compiler.frontend import arrays, operations
from sweep_kernels.compiler.frontend.translate import translate
from sweep_kernels.compiler.graph import Untranslatable
from sweep_kernels.compiler.signature import Slot
from sweep_kernels.numerics import progress

pytestmark = pytest.mark.usefixtures("x64")
EDGES = [
    0.0,
    -0.0,
    1,
    -1,
    0.5,
    -0.5,
    1.5,
    2.5,
    -2.5,
    2,
    3,
    -3,
    1e-30,
    -1e30,
    2.0**31,
    -(2.0**63),
    np.inf,
    -np.inf,
    np.nan,
]


def translated(function, lanes, shared=()):
    """function(*one cell's arrays, *shared) returns a list of arrays."""

    def program(lanes, shared):
        results = jax.vmap(lambda cell: function(*cell, *shared.values()), -1, -1)(list(lanes.values()))
        return {f"{i:03}": result for i, result in enumerate(results)}

    lanes, shared = ({str(i): np.asarray(array) for i, array in enumerate(group)} for group in (lanes, shared))
    slots = {k: Slot.of_batched(a) for k, a in lanes.items()}, {k: Slot.of_broadcast(a) for k, a in shared.items()}
    return translate(program, *slots), lanes, shared


def natively(translation, lanes, shared, width=8, target=None):
    launch = Launch(LinkedCode(cpu.compile_for(target or processor.host(), translation, width)), lanes, shared)
    launch.work()
    return list(launch.results.values())


def fused(function, *lanes, shared=(), width=8):
    return natively(*translated(function, lanes, shared), width)


def assert_all_agree(functions, *lanes, widths=(8,), rtol=1e-13, atol=0):
    def everything(*cell):
        return [function(*cell) for function in functions.values()]

    translation, theirs = translated(everything, lanes), reference(jax.vmap(everything, -1, -1))(*lanes)
    for width in widths:
        for name, found, expected in zip(functions, natively(*translation, width), theirs, strict=True):
            assert (found.shape, found.dtype) == (expected.shape, expected.dtype), name
            if found.dtype.kind == "f":
                np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol, err_msg=f"{name}, width {width}")
            else:
                np.testing.assert_array_equal(found, expected, err_msg=f"{name}, width {width}")


def pairs(edges, others):
    """Every pair of edge cases, and the others with each other."""
    first, second = np.meshgrid(edges, edges)
    return np.r_[first.ravel(), others], np.r_[second.ravel(), others[::-1]]


COMPARISONS = {name: getattr(lax, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")}
ON_NUMBERS = {
    **{name: getattr(lax, name) for name in ("add", "sub", "mul", "div", "rem", "max", "min")},
    **COMPARISONS,
    "sign": lambda x, y: lax.sign(x),
    "square": lambda x, y: lax.square(x),
    "clamp": lambda x, y: lax.clamp(y, x, x.dtype.type(2)),
    "select_n": lambda x, y: lax.select_n((x < y).astype("int32") + (x < 1), x, y, x * x),
    "integer_pow": lambda x, y: lax.integer_pow(x, 3),
    **{
        f"convert_element_type to {dtype}": lambda x, y, dtype=dtype: lax.convert_element_type(x, dtype)
        for dtype in ("bool", "int8", "uint8", "int32", "uint32", "int64", "float32", "float64")
    },
}
UNARY = (
    "neg abs floor ceil sqrt rsqrt is_finite sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh "
    "exp exp2 expm1 log log1p cbrt logistic erf erfc"
)
ON_FLOATS = {
    **ON_NUMBERS,
    **{name: lambda x, y, name=name: getattr(lax, name)(x) for name in UNARY.split()},
    **{name: getattr(lax, name) for name in ("atan2", "pow")},
    "nextafter": lambda x, y: lax.bitcast_convert_type(jnp.nan_to_num(lax.nextafter(x, y)), f"int{8 * x.itemsize}"),
    **{name: getattr(lax, f"{name}_p").bind for name in ("lt_to", "le_to", "eq_to")},
    "round half away": lambda x, y: lax.round(x, lax.RoundingMethod.AWAY_FROM_ZERO),
    "round to even": lambda x, y: lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN),
    "integer_pow negative": lambda x, y: lax.integer_pow(x, -2),
    "pow of a literal": lambda x, y: x**2.0,
    "max of a literal": lambda x, y: jnp.maximum(x, 1),
    "min of a literal NaN": lambda x, y: jnp.minimum(x, jnp.nan),
    "mul by zero": lambda x, y: 0 * x,
    "add_any": lambda x, y: jax.jvp(lambda z: z * z, (x,), (y,))[1],
    "bitcast_convert_type": lambda x, y: jnp.signbit(x),
}
ON_INTEGERS = {
    **ON_NUMBERS,
    **{name: getattr(lax, f"bitwise_{name}") for name in ("and", "or", "xor")},
    **{name: getattr(lax, name) for name in ("shift_left", "shift_right_arithmetic", "shift_right_logical")},
    "not": lambda x, y: ~x,
    "neg": lambda x, y: -x,
    "abs": lambda x, y: jnp.abs(x),
}


def test_every_translated_operation_has_a_case():
    tested = {name.split()[0] for name in (*ON_FLOATS, *ON_INTEGERS)}
    assert tested == {*operations.PLAIN, *operations.WITH_PARAMETERS}
    assert {name.split()[0] for name in ON_ARRAYS} >= set(arrays.REARRANGEMENTS)


@pytest.mark.quick
@pytest.mark.parametrize(("dtype", "widths"), [("float64", (8, 1)), ("float32", (16,))])
def test_floats_mean_what_they_mean_to_jax(dtype, widths):
    random = np.random.default_rng(0)
    x, y = pairs(EDGES, np.r_[random.uniform(-1, 1, 200), random.normal(0, 5, 200)])
    # The allowance is for XLA's own approximations; the next test holds ours to a few units in the last place.
    info = np.finfo(dtype)
    assert_all_agree(ON_FLOATS, x.astype(dtype), y.astype(dtype), widths=widths, rtol=200 * info.eps, atol=info.tiny)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int32", "uint32", "int64"])
def test_integers_mean_what_they_mean_to_jax(dtype):
    info = np.iinfo(dtype)
    edges = np.array([0, 1, 2, 7, 8, 31, 32, 63, 64, -1, -7, info.min, info.max]).astype(dtype)
    assert_all_agree(ON_INTEGERS, *pairs(edges, np.random.default_rng(0).integers(info.min, info.max, 100, dtype)))


def test_booleans_mean_what_they_mean_to_jax():
    cases = {**COMPARISONS, **{name: ON_INTEGERS[name] for name in ("and", "or", "xor", "not", "max", "min")}}
    cases |= {"float": lambda x, y: x * 1.5, "integer": lambda x, y: x.astype("int8"), "literal": lambda x, y: x | True}
    assert_all_agree(cases, *pairs([False, True], np.array([True])))


@pytest.mark.parametrize("pair", [(2.5, -0.75), (np.nan, 1.0), (-np.inf, 0.0), (-1e30, 3.0)])
def test_operations_on_literals_are_those_at_run_time(pair):
    def everything(x, y):
        return [function(x, y) for function in ON_FLOATS.values()]

    # The barrier keeps JAX from doing the arithmetic itself.
    folded = fused(lambda _: everything(*lax.optimization_barrier(tuple(map(np.float64, pair)))), [0.0], width=1)
    for name, ours, theirs in zip(ON_FLOATS, folded, fused(everything, *np.c_[list(pair)], width=1), strict=True):
        np.testing.assert_allclose(ours.astype(float), theirs.astype(float), rtol=1e-15, err_msg=name)


EXACTLY = {
    **{name: getattr(mpmath, name) for name in UNARY.split()[7:] if hasattr(mpmath, name)},
    "cbrt": lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)),
    "exp2": lambda x: 2**x,
    "logistic": lambda x: 1 / (1 + mpmath.exp(-x)),
}


def last_places(found, exact, dtype):
    """The largest error, where the exact answer is real and in the normal range."""
    info, errors = np.finfo(dtype), [0.0]
    for ours, theirs in zip(found.tolist(), exact, strict=True):
        if theirs is not None and not theirs.imag and 4 * float(info.tiny) < abs(theirs) < float(info.max):
            errors.append(float(abs(ours / theirs - 1)) / float(info.eps))
    assert len(errors) > 50
    return np.max(errors)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_elementary_functions_are_accurate_over_their_whole_range(dtype):
    random, octaves = np.random.default_rng(1), np.finfo(dtype).maxexp - 2
    sizes = [2 ** random.uniform(-octaves, octaves, 150), 2 ** random.uniform(-8, 34, 150), random.uniform(0, 2, 150)]
    sizes += [np.pi / 2 * random.integers(1, 10**4, 40), 1 + 2 ** -random.uniform(1, 20, 40), [5.319372648326541e255]]
    sizes += [1 - 2 ** -random.uniform(1, 20, 40), random.uniform(2, 0.7 * octaves, 100), random.uniform(0, 26, 60)]
    x = np.minimum(np.concatenate(sizes), 2.0**octaves)
    x = (x * random.choice([-1, 1, 1], len(x))).astype(dtype)
    y = random.permutation(x)
    exponent = (random.uniform(-0.6, 0.6, len(x)) * octaves / np.maximum(abs(np.log(abs(x))), 1e-3)).astype(dtype)

    def functions(x, y, exponent):
        return [*(getattr(lax, name)(x) for name in EXACTLY), lax.atan2(x, y), abs(x) ** exponent, lax.rem(x, y)]

    *unary, angles, powers, remainders = fused(functions, x, y, exponent)
    with mpmath.workprec(100):
        numbers = [mpmath.mpf(number) for number in x.tolist()]
        for (name, exact), found in zip(EXACTLY.items(), unary, strict=True):
            saturates = re.match("exp|sinh|cosh|tanh|logistic|erf", name)
            expected = [None if saturates and abs(number) > 2000 else exact(number) for number in numbers]
            assert last_places(found, expected, dtype) < (40 if name == "erfc" else 4), name
        assert last_places(angles, map(mpmath.atan2, numbers, y.tolist()), dtype) < 4
        assert last_places(powers, map(mpmath.power, map(abs, numbers), exponent.tolist()), dtype) < 40
    np.testing.assert_array_equal(remainders, np.where(abs(np.fmod(x, y)) < np.finfo(dtype).tiny, 0, np.fmod(x, y)))


TABLE = np.random.default_rng(2).normal(size=5000)
ON_ARRAYS = {
    "broadcast_in_dim": lambda a, i: jnp.broadcast_to(a[:, None], (3, 2, 4)),
    "reshape": lambda a, i: lax.reshape(a, (2, 6), dimensions=(1, 0)),
    "squeeze": lambda a, i: a[1],
    "transpose": lambda a, i: a.T,
    "rev": lambda a, i: a[::-1, ::-1],
    "slice": lambda a, i: lax.slice(a, (1, 0), (3, 4), (1, 2)),
    "concatenate": lambda a, i: jnp.concatenate([a, 2 * a], 1),
    "stack": lambda a, i: jnp.stack([a, -a], 1),
    "unstack": lambda a, i: jnp.unstack(a, axis=1)[2],
    "split": lambda a, i: jnp.split(a, [1], 1)[1],
    "tile": lambda a, i: jnp.tile(a, (2, 1)),
    "pad": lambda a, i: lax.pad(a, 7.0, [(1, -1, 1), (-1, 2, 0)]),
    "iota": lambda a, i: a + lax.broadcasted_iota("float64", (3, 4), 1),
    "dynamic_slice": lambda a, i: lax.dynamic_slice(-a, (i[0], i[1]), (2, 2)),
    "dynamic_update_slice": lambda a, i: lax.dynamic_update_slice(a, -a[:2, :2], (i[0], i[1])),
    "gather from memory": lambda a, i: a[i[0], i[1]],
    "gather rows": lambda a, i: (-a)[i],
    "gather columns": lambda a, i: (-a)[:, i],
    "gather with fill": lambda a, i: a.at[i].get(mode="fill", fill_value=9),
    "gather along an axis": lambda a, i: jnp.take_along_axis(a[:2], i[:, None], 1),
    "gather from a table": lambda a, i: jnp.interp(a[0], jnp.linspace(-2, 2, len(TABLE)), jnp.cumsum(TABLE)),
    "scatter": lambda a, i: a.at[i[0]].set(a[0] + 1),
    "scatter of a function": lambda a, i: a.at[1].apply(jnp.sin),
    "scatter clipped": lambda a, i: a.at[:, i[0]].set(5.0, mode="clip"),
    **{
        f"scatter {name}": lambda a, i, name=name: getattr(a.at[i, i[::-1]], name)(a[0, :2])
        for name in ("add", "subtract", "multiply", "min", "max")
    },
    **{name: lambda a, i, name=name: getattr(jnp, name)(a, axis=1) for name in ("sum", "prod", "max", "min")},
    **{name: lambda a, i, name=name: getattr(jnp, name)(a, axis=0) for name in ("argmax", "argmin")},
    **{name: lambda a, i, name=name: getattr(lax, name)(a, 1) for name in ("cumsum", "cumprod", "cummax", "cummin")},
    "cumsum in reverse": lambda a, i: lax.cumsum(a, 0, reverse=True),
    "reduce_and": lambda a, i: (a > -1).all(),
    "reduce_or": lambda a, i: (a > 1).any(axis=0),
    "reduce_xor": lambda a, i: lax.reduce_xor(i, (0,)),
    "dot_general": lambda a, i: a @ a.T,
    "dot_general batched": lambda a, i: jnp.einsum("ij,ij->j", a, a + 1),
    "polyval": lambda a, i: jnp.polyval(a[0], a[1]),
    "norm": lambda a, i: jnp.linalg.norm(a),
    "checkpoint": lambda a, i: jax.checkpoint(jax.nn.relu)(lax.stop_gradient(a)),
    "scan": lambda a, i: lax.scan(lambda c, row: (c + row, c * row), a[0], a, reverse=True)[1].sum(axis=0),
    "while in vmap": lambda a, i: jax.vmap(lambda x: lax.while_loop(lambda y: y < 9, lambda y: y + 2, x))(a[0]),
}


@pytest.mark.quick
def test_arrays_are_indexed_and_reduced_as_in_jax():
    random = np.random.default_rng(3)
    a = np.where(random.random((3, 4, 70)) < 0.03, np.nan, random.normal(size=(3, 4, 70)).round(1))  # with ties
    assert_all_agree(ON_ARRAYS, a, random.integers(-6, 7, (2, 70)), widths=(1, 4), atol=1e-12)


def random_program(seed):
    """Arithmetic, branches and loops, nested, on a mixture of a cell's own values and shared ones."""

    def body(random, pool, depth):
        pool = list(pool)

        def pick():
            return pool[random.integers(len(pool))]

        def inner(*carried, seed):
            return body(np.random.default_rng(seed), [*pool[-3:], *pool[:4], *carried], depth + 1)

        for _ in range(4):
            a, b, c = pick(), pick(), pick()
            nested = functools.partial(inner, seed=random.integers(2**30))
            match random.integers(4 if depth == 2 else 8):
                case 0:
                    pool.append(0.5 * a * b - 0.3 * c)
                case 1:
                    pool.append(jnp.sin(a + b))
                case 2:
                    pool.append(jnp.where(a > 0.123, b, jnp.maximum(c, -a)))
                case 3:
                    pool.append(a / (1.5 + b * b))
                case 4:
                    count, value = lax.while_loop(
                        lambda state, a=a: state[0] < 2.01 + 3 * jnp.cos(a),
                        lambda state, f=nested: (state[0] + 1, jnp.tanh(f(0.1 * state[0], state[1]))),
                        (0, b),
                    )
                    pool += [0.2 * count, value]
                case 5:
                    value, rows = lax.scan(lambda x, row, f=nested: (jnp.tanh(f(row, x)), x), a, jnp.stack([b, c, b]))
                    pool.append(value - 0.3 * rows[1])
                case 6:
                    pool.append(lax.cond(a > 0.123, nested, jnp.cos, b))
                case 7:
                    pool.append(lax.switch((2.3 * a).astype(int), [jnp.negative, nested, lambda _, c=c: c], b))
        return 0.5 * (pool[-1] + pool[-2])

    return lambda *inputs: body(np.random.default_rng(seed), inputs, 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_programs_with_loops_agree_with_jax_at_every_width(seed):
    programs = [random_program(3 * seed + i) for i in range(3)]

    def batch(lanes, shared):
        """No vmap, which would turn the branches and the loops' tests into selections before we see them."""
        inputs = [lanes["x"][0], lanes["y"][0], shared["s"], shared["t"]]
        return {str(i): program(*inputs)[None] for i, program in enumerate(programs)}

    x, y = np.random.default_rng(seed).uniform(-2, 2, (2, 37))
    lanes, shared = {"x": x, "y": y}, {"s": np.float64(0.7), "t": np.float64(-1.3)}
    number = Slot((), "float64")
    translation = translate(batch, dict.fromkeys(lanes, number), dict.fromkeys(shared, number))
    one_by_one = reference(batch)
    expected = [[*one_by_one({"x": x[[i]], "y": y[[i]]}, shared).values()] for i in range(len(x))]
    for width in (1, 4, 16):
        found = natively(translation, lanes, shared, width)
        np.testing.assert_allclose(found, np.squeeze(expected).T, rtol=0, atol=1e-11)


def test_a_long_scan_reads_and_writes_memory():
    def program(lanes, shared):
        total, rows = lax.scan(lambda x, step: (0.5 * x + step, (x, x > 0)), lanes["x"], shared["steps"])
        return {"rows": rows[0], "signs": rows[1], "total": total}

    lanes, shared = {"x": np.arange(11.0)}, {"steps": np.random.default_rng(0).normal(size=100_000)}
    translation = translate(program, {"x": Slot((), "float64")}, {"steps": Slot.of_broadcast(shared["steps"])})
    assert translation.graph.count < 100
    for found, expected in zip(natively(translation, lanes, shared), program(lanes, shared).values(), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (jax.scipy.special.gammaln, "`lgamma`"),
        (lambda x: jnp.exp(1j * x).real, "the type complex128"),
        (lambda x: jnp.sum(x * TABLE), "an array of 5,000 numbers"),
        (lambda x: jax.pure_callback(np.sin, x, x, vmap_method="sequential"), "`pure_callback`"),
    ],
)
def test_what_cannot_be_translated_is_named(function, named):
    with pytest.raises(Untranslatable, match=named):
        fused(lambda x: [function(x)], [1.0])


@functools.cache
def sample_translation():
    """Something of everything that a back end must handle."""
    x = np.random.default_rng(4).uniform(-2, 2, 50)
    return translated(
        lambda x, y: [random_program(5)(x, y, x, y), *(f(x, y) for f in ON_FLOATS.values())], [x, 3e9 * x]
    )


def test_narrower_vector_units_give_the_same_results():
    host = processor.host()
    if "+avx2" not in host.features:
        pytest.skip("needs AVX2")
    sample = sample_translation()
    for name, features, width in (("haswell", "+avx,+avx2,+fma", 8), ("x86-64", "", 2)):
        older = Processor(host.triple, name, features)
        for found, expected in zip(natively(*sample, width, older), natively(*sample), strict=True):
            np.testing.assert_allclose(found.astype(float), expected.astype(float), rtol=1e-12)


@pytest.mark.parametrize(
    ("target", "vector_bytes", "instruction"),
    [
        (Processor("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx,+avx512f"), 64, r"vfmadd\d+pd.*zmm"),
        (Processor("x86_64-unknown-linux-gnu", "znver3", "+avx,-avx512f"), 32, r"vfmadd\d+pd.*ymm"),
        (Processor("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon"), 16, r"fmla\s+v\d+\.2d"),
        (Processor("arm64-apple-darwin", "apple-m1", ""), 16, r"fmla\.2d"),
    ],
)
def test_each_processor_gets_its_vectors_and_no_library_call(target, vector_bytes, instruction):
    assert target.vector_bytes == vector_bytes
    module = cpu.module(sample_translation()[0], vector_bytes // 8, target)
    assembly = processor.machine(target).emit_assembly(module)
    assert re.search(instruction, assembly)
    assert {name.strip("_") for name in re.findall(r"\t(?:callq|bl)\t([a-z_]+)", assembly)} <= {"cells", "routine"}


def test_a_gpus_kernel_rounds_as_the_cpu_does_and_calls_no_library():
    """Without `.rn`, the driver would be free to fuse a product with a sum."""
    ptx = gpu.compile_for(gpu_code.TARGET, sample_translation()[0]).ptx.decode()
    assert ptx.count(".entry") == 1 and "fma.rn.f64" in ptx and ".extern" not in ptx
    assert not re.search(r"\b(add|sub|mul)(\.ftz)?\.f(32|64)|approx|div\.full", ptx)


def test_a_kernel_links_in_a_fragmented_address_space():
    """Its code and its constants must not land in holes that lie more than 2 GB apart."""
    translation, lanes, shared = translated(lambda x: [jnp.sin(x)], [[0.5]])
    code, walls = cpu.compile_for(processor.host(), translation, 4), []
    for pages in range(1, 60):
        holes = []
        for _ in range(3):
            holes.append(mmap.mmap(-1, pages * mmap.PAGESIZE))
            walls.append(mmap.mmap(-1, 2**31, flags=mmap.MAP_PRIVATE, prot=0))
        for hole in holes:
            hole.close()
        launch = Launch(LinkedCode(code), lanes, shared)
        launch.work()
        assert launch.results["000"] == pytest.approx(np.sin(0.5), abs=1e-15)
        walls.append(launch)


def test_subnormals_count_as_zero_only_inside_a_kernel():
    tiny = np.finfo(float).tiny
    assert fused(lambda x: [x * 0.25], [tiny])[0] == 0
    assert np.array([tiny]) * 0.25 > 0


def test_a_launch_reports_its_progress_and_can_be_stopped():
    def endless(lanes, shared):
        def turn(x):
            progress.report(lanes["x"])
            return jnp.cos(x)

        return {"x": lax.while_loop(lambda x: (x < 2).any(), turn, lanes["x"])}

    code = cpu.compile_for(processor.host(), translate(endless, {"x": Slot((), "float64")}, {}), 4)
    launch = Launch(LinkedCode(code), {"x": np.r_[[3.0] * 4, [0.5] * 4, [3.0] * 8]}, {})
    assert launch.fraction_done == 0
    worker = threading.Thread(target=launch.work, daemon=True)
    worker.start()
    deadline = time.monotonic() + 60
    while launch.fraction_done != 6 / 16 and time.monotonic() < deadline:
        time.sleep(0.001)
    assert launch.fraction_done == 6 / 16
    launch.stop()
    worker.join(60)
    assert not worker.is_alive()
