"""Design with gradients: the least damping that keeps a given force below the critical force E_k."""

import jax
import jax.numpy as jnp

import sweep


@jax.jit
@jax.value_and_grad
def log_threshold(log_damping: jax.Array, e: float, A: float, B: float) -> jax.Array:
    return jnp.log(sweep.threshold(e, -jnp.exp(log_damping), A, B).E_k)


def least_damping(force: float, e: float = 0.0, A: float = 0.0, B: float = 0.0) -> float:
    """Newton's method in logarithms, where E_k against |gamma| is nearly a straight line."""
    log_damping = jnp.log(jnp.float64(0.03))
    for _ in range(20):
        value, slope = log_threshold(log_damping, e, A, B)
        step = (value - jnp.log(force)) / slope
        log_damping -= step
        if abs(step) < 1e-6:
            return -float(jnp.exp(log_damping))
    raise ArithmeticError(f"no damping puts E_k at {force}; the threshold does not exist that far out")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for e in (0.0, 0.05, 0.1):
        print(f"e = {e}: a force of 0.03 causes no jump if gamma <= {least_damping(0.03, e):.6f}")
