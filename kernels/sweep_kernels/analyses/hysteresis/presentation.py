"""How the results of `hysteresis` are shown."""

import numpy as np

from ...presentation import Chart, Line, Locus, Picture, Presentation, Results, Stroke


def _ramp(loop: Results, way: str, stroke: Stroke, label: str) -> Line:
    """Follow one ramp, with an arrow near its start, another at its jump, and a third between the two jumps."""
    order = slice(None, None, 1 if way == "up" else -1)
    nu = loop["nu"][order]
    # Masking by an amplitude repeats the jumps along nu.
    jumps = {each: np.fmax.reduce(loop[f"nu_jump_{each}"], axis=None) for each in ("up", "down")}
    places = [jumps[way], (jumps["up"] + jumps["down"]) / 2]
    arrows = [int(0.15 * len(nu)), *(int(np.abs(nu - place).argmin()) for place in places if np.isfinite(place))]
    return Line(nu, loop[f"amplitude_{way}"][order], stroke, label, arrows=arrows)


def _loop(loop: Results) -> list[Chart]:
    ramps = [_ramp(loop, "up", "solid", r"$\nu$ rising"), _ramp(loop, "down", "dashed", r"$\nu$ falling")]
    return [Chart("nu", "2ψ amplitude $a$ (rad)", ramps, "Hysteresis (dashed: ν falling)", from_zero=True)]


_JUMPS = ("nu_jump_up", "nu_jump_down")
_LOOP = Picture("loop", "Hysteresis", _loop, ("amplitude_up", "amplitude_down", *_JUMPS), "nu", family=("E",))
PRESENTATION = Presentation(
    main=("bistable", *_JUMPS),
    method="integration along a slow ramp",
    maps=lambda results: _JUMPS,
    curve="nu",
    pictures=(_LOOP,),
    panel=_LOOP,
    overlays=(Locus("nu_jump_up", "nu", "jump up"), Locus("nu_jump_down", "nu", "jump down")),
)
