"""Outputs of `stability` from one file: the mean square of the pitch rate, and when that rate first passes 1."""

from sweep_kernels.declarations import Output
from sweep_kernels.physics.observables import Observable, Quantity

MEAN_SQUARE_RATE = Observable(
    output=Output("rate_square", "mean square of the pitch rate, in the window"),
    quantity=Quantity("rate_square", lambda sample: sample["dpsi"] ** 2),
    result=lambda run: run.mean,
)

V_FAST = Observable(
    output=Output("v_fast", "anomaly at which |psi'| first passes 1; NaN if never", may_be_never=True),
    quantity=Quantity("dpsi", limits=lambda p: (-1, 1)),
    result=lambda run: run.first_passage(),
)
