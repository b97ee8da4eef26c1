"""Two users' equations that hold most of the classical ones. Tests that use them share their kernels."""

import jax.numpy as jnp

import sweep


def oscillator(
    t, x, dx, k=0.0, cubic=0.0, c=0.0, mu=0.0, force=0.0, w=1.0, pump=0.0, second=0.0, w2=0.0, size=1.0, time=1.0
):
    """Duffing's, Mathieu's and van der Pol's equations in one, in units in which the motion has this size and time.

    The model is not told the frequency `w2` of the `second` force. While that is 0, the force is a steady bias.
    """
    x, dx = x / size, dx * time / size
    spring = (k + pump * jnp.cos(w * t)) * x + cubic * x**3
    forces = force * jnp.cos(w * t) + second * jnp.cos(w2 * t)
    return (forces - spring - (c + mu * (x * x - 1)) * dx) * size / time**2


def pendulum(t, x, dx, c=0.0, torque=0.0, force=0.0, nu=1.0, phase=0.0, harmonic=0.0):
    """A driven pendulum, or a Josephson junction whose current may have a second harmonic."""
    return torque + force * jnp.sin(nu * t + phase) - c * dx - jnp.sin(x) - harmonic * jnp.sin(2 * x)


OSCILLATOR = sweep.Model(oscillator, frequency="w")
PENDULUM = sweep.Model(pendulum, angle=True)


def table(rows, **shared):
    """Turn a list of the oscillator's parameter dicts into a table of points. A row overrides what is `shared`."""
    defaults = {parameter.name: parameter.default for parameter in OSCILLATOR.parameters} | shared
    names = dict.fromkeys(name for row in (*rows, shared) for name in row)
    return {name: [row[name] if name in row else defaults[name] for row in rows] for name in names}
