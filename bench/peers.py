"""The planar model in other integrators. Each returns a function from points to the final (ψ, ψ')."""

import numpy as np

from standard import ORBITS

END = 2 * np.pi * ORBITS


def pitch(v, psi, rate, parameters, sin, cos):
    e, gamma, E, nu, A, B = parameters
    k, climb, s, c = 1 + e * cos(v), e * sin(v), sin(psi), cos(psi)
    torque = 2 * climb * (rate + 1) - (3 + 5 * A * k * k) * s * c + B * (k * s + climb * c)
    return (torque + gamma * rate + E / 2 * sin(nu * v)) / k


def heyoka_batches(system, tolerance, end, batch=8, fast_math=True):
    """Integrate `system` in batch mode: (parameters, starts) -> final states."""
    import heyoka as hy

    integrator = hy.taylor_adaptive_batch(system, np.zeros((len(system), batch)), tol=tolerance, fast_math=fast_math)
    state, parameters = integrator.state, integrator.pars

    def solve(points, starts=None):
        final = np.empty((len(system), points.shape[1]))
        for first in range(0, points.shape[1], batch):
            integrator.set_time(0.0)
            state[:] = 0 if starts is None else starts[:, first : first + batch]
            parameters[:] = points[:, first : first + batch]
            integrator.propagate_until(end, max_steps=50_000)  # a tumbling rod can drift off its constraint and stall
            final[:, first : first + batch] = state
        return final

    return solve


def heyoka(tolerance, **settings):
    import heyoka as hy

    psi, rate = hy.make_vars("psi", "rate")
    acceleration = pitch(hy.time, psi, rate, [hy.par[i] for i in range(6)], hy.sin, hy.cos)
    return heyoka_batches([(psi, rate), (rate, acceleration)], tolerance, END, **settings)


def plain_vmap(tolerance):
    import diffrax
    import jax
    import jax.numpy as jnp

    term = diffrax.ODETerm(lambda v, y, p: jnp.stack([y[1], pitch(v, *y, p, jnp.sin, jnp.cos)]))
    controller = diffrax.PIDController(rtol=tolerance, atol=tolerance)

    def one(p):
        settings = {"stepsize_controller": controller, "max_steps": None, "adjoint": diffrax.ForwardMode()}
        return diffrax.diffeqsolve(term, diffrax.Dopri8(), 0.0, END, None, jnp.zeros(2), p, **settings).ys[0]

    batched = jax.jit(jax.vmap(one, 1, 1))

    def solve(points):
        with jax.enable_x64(True):
            return np.asarray(batched(points))

    return solve


def scipy(tolerance):
    import math

    from scipy.integrate import solve_ivp

    def one(p):
        def field(v, y):
            return y[1], pitch(v, y[0], y[1], p, math.sin, math.cos)

        return solve_ivp(field, (0, END), [0, 0], "DOP853", rtol=tolerance, atol=tolerance).y[:, -1]

    return lambda points: np.array([one(p) for p in points.T.tolist()]).T


def heyoka_spatial(tolerance, **settings):
    """The rod in three dimensions on an equatorial orbit; the state is u and u'."""
    import heyoka as hy

    x, y, z, dx, dy, dz = hy.make_vars("x", "y", "z", "dx", "dy", "dz")
    e, gamma, E, nu, A, B = (hy.par[i] for i in range(6))
    k, climb, drive = 1 + e * hy.cos(hy.time), e * hy.sin(hy.time), E / 2 * hy.sin(nu * hy.time)
    squeeze = 1 + A * k * k
    force = ((3 + 5 * A * k * k - squeeze) * x - B * k, B * climb - squeeze * y, -squeeze * z)
    spin = (dx - y, dy + x, dz)
    pull = x * force[0] + y * force[1] + z * force[2] + k * hy.sum([part**2 for part in spin])
    ax, ay, az = (
        2 * climb * w + g + gamma * du - pull * u
        for w, g, du, u in zip(spin, force, (dx, dy, dz), (x, y, z), strict=True)
    )
    system = [
        (x, dx),
        (y, dy),
        (z, dz),
        (dx, (ax - drive * y) / k + 2 * dy + x),
        (dy, (ay + drive * x) / k - 2 * dx + y),
        (dz, az / k),
    ]
    return heyoka_batches(system, tolerance, END, **settings)
