"""The tuned kernel's arithmetic rate on one core, as a share of what a large matrix product reaches there."""

import re

import jax
import numpy as np

from standard import AXES, POINTS, best_time, hardware, pin, spread
from sweep.engine.programs import Program, jitted
from sweep_kernels.analyses._trajectories import BLOCK, MARCH_WIDTH

ARITHMETIC = "add|subtract|multiply|divide|minimum|maximum|abs|floor|round-nearest-even"
BLOCKS = np.array([100, 50, 50])


def operations_per_step(text):
    """In the compiled loop, per lane. One in float32 counts half, since it fills half as much of a vector."""
    bodies = dict(re.findall(r"^%?([\w.\-]+) \(.*?\{\n(.*?)^\}", text, re.M | re.S))

    def count(body):
        fused = "".join(bodies[name] for name in re.findall(r"calls=%([\w.\-]+)", body))
        return sum(int(bits) / 64 for bits in re.findall(rf"= f(\d\d)\[{MARCH_WIDTH}\]\S* (?:{ARITHMETIC})\(", fused))

    return max(count(bodies[name]) for name in re.findall(r"body=%([\w.\-]+)", text)) / BLOCK


def main():
    pin(1)
    lanes = dict(zip(AXES, POINTS[:, spread(MARCH_WIDTH)], strict=True))
    lanes |= {name: np.full(MARCH_WIDTH, value) for name, value in (("n2", 3.0), ("psi0", 0.0), ("dpsi0", 0.0))}
    arguments = lanes, {"v0": np.float64(0), "h": np.float64(2 * np.pi / 40), "blocks": BLOCKS}
    program = Program("march", {"model": "planar", "accuracy": 1e-8, "lyapunov": False, "precision": "float64"})
    with jax.enable_x64(True):
        kernel = jitted(program, "cpu").lower(*arguments).compile()
        step = best_time(lambda: jax.block_until_ready(kernel(*arguments)), 100)[0] / MARCH_WIDTH / BLOCK / BLOCKS.sum()
        matrix, product = jax.numpy.ones((1024, 1024)), jax.jit(lambda a: a @ a)
        peak = 2 * 1024**3 / best_time(lambda: product(matrix).block_until_ready(), 20)[0]
    operations = operations_per_step(kernel.as_text())
    print(f"{hardware()}\n{operations:.0f} operations and {1e9 * step:.1f} ns a step")
    print(f"{operations / step / 1e9:.1f} of {peak / 1e9:.1f} GFLOP/s: {100 * operations / step / peak:.0f}%")


if __name__ == "__main__":
    main()
