"""How the results of `floquet` are shown."""

from ...declarations import Options
from ...presentation import Presentation, Replay, Results


def _notes(options: Options, symbol: str) -> list[str]:
    """Say which periodic motion was asked for, unless it is the usual libration."""
    period, half_turns = options.get("period", 1), options.get("half_turns", 0)
    sign = {"minus": "<", "plus": ">"}.get(options.get("family", ""))
    notes = {
        f"the family with {symbol}′ {sign} 0 at perigee": sign,
        f"a motion of period {period}": period != 1,
        f"{symbol} advances {180 * half_turns}° in its period": half_turns,
    }
    return [note for note, applies in notes.items() if applies]


def _maps(results: Results) -> list[str]:
    """Show the roll beside the plane, unless `n2` is swept: only a dumbbell has a verdict on roll."""
    return ["instability multiplier_max", *["stable roll_stable"] * (not results.varies("n2")), "stable", "roll_stable"]


PRESENTATION = Presentation(
    main=(
        *("stable", "instability", "roll_stable", "multiplier_max", "roll_multiplier_max"),
        *("{first}_periodic", "{others}_periodic"),
    ),
    errors={
        "{all}_periodic": "error_estimate",
        "multiplier_max": "multiplier_error",
        "roll_multiplier_max": "roll_multiplier_error",
    },
    verdicts=("stable", "instability", "roll_stable"),
    method="shooting and Floquet multipliers",
    notes=_notes,
    maps=_maps,
    title="Stability of the periodic motion",
    axes=("n2", "e", "J", "current"),
    curve="multiplier",
    replay=Replay(start="_periodic"),
)
