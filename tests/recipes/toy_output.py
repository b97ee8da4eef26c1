"""Outputs of `stability` from one file: the mean square of the pitch rate, and when that rate first passes 1."""

from sweep_kernels.motion.observables import Observable, Quantity

from sweep_kernels.declarations import Output

MEAN_SQUARE_RATE = Observable(
    name="rate_square",
    describe=lambda model: Output("rate_square", "mean square of the pitch rate, in the window"),
    quantity=Quantity("rate_square", lambda sample: sample.pitch_rate**2),
    result=lambda run: run.mean,
)

V_FAST = Observable(
    name="v_fast",
    describe=lambda model: Output("v_fast", "anomaly at which |psi'| first passes 1; NaN if never", may_be_never=True),
    quantity=Quantity("rate", lambda sample: sample.pitch_rate, limits=lambda model, p: (-1, 1)),
    result=lambda run: run.first_passage,
)
