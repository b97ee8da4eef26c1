"""An output of `stability` from one file: the mean square of the pitch rate."""

from sweep_kernels.analyses.stability.observables import Observable, Quantity
from sweep_kernels.spec import Output

MEAN_SQUARE_RATE = Observable(
    name="rate_square",
    describe=lambda model: Output("rate_square", "mean square of the pitch rate, in the window"),
    quantity=Quantity("rate_square", lambda sample: sample.pitch_rate**2),
    result=lambda run: run.mean,
)
