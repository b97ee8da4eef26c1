"""Has any `ok` cell of `attractor` a wrong kind, period or exponent? Seeded, against long runs of heyoka.

It ends with status 1 if there is one, or if under 90% of the cells are settled. docs/benchmarks.md has the rules.
"""

import argparse
import hashlib
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import long_runs
import sweep
from standard import verdict
from verdict_cells import LINES, WRAPS, satellite

ALLOWED, SETTLED_SHARE = 10, 0.9  # times the stated error; of the cells
REFERENCE_ERRORS = 3  # so many of the reference's own errors are taken off a difference
OPTIONS = {"max_orbits": 4000, "max_period": 32, "tolerance": 1e-6}  # the defaults, which the rules refer to
NEIGHBOURS = 32  # starts on a circle round a disputed one, whose radius is the tolerance
OUTCOMES = {
    "right": "right, by the run from the same start",
    "neighbour": "right, by a run from within the tolerance of that start",
    "transient": "chaotic, where a chaotic transient outlasts max_orbits and then ends",
    "unconfirmed": "a verdict where the reference has none; counted as not settled",
    "long cycle": "unsettled, on a cycle longer than max_period",
    "unsettled": "unsettled otherwise",
    "not ok": "a status other than ok",
    "wrong verdict": "WRONG kind or period",
    "wrong exponent": "WRONG exponent",
}
SETTLED, WRONG = ("right", "neighbour", "transient"), ("wrong verdict", "wrong exponent")


class Claim(NamedTuple):
    """What the product says of a cell."""

    status: str
    kind: str
    period: int  # 0 if there is none
    exponent: float
    error: float


def claims(line, points):
    """Run the product on these points of the line."""
    if line.equation is satellite:
        model = "planar"
    else:
        model = sweep.Model(line.equation(jnp), angle=np.isfinite(WRAPS[line.equation]))
    found = sweep.run({"analysis": "attractor", "model": model, "points": points, "options": OPTIONS}, threads=1)

    def words(flags):
        meanings = dict(zip(flags.flag_values, flags.flag_meanings.split(), strict=True))
        return [meanings.get(code, "none") for code in flags.values]

    numbers = found.period.fillna(0).astype(int), found.lyapunov, found.lyapunov_error
    return list(map(Claim, words(found.status), words(found.kind), *(each.values.tolist() for each in numbers)))


def reference(line, points, folder):
    """Compute or load the fates of these points. A saved file is named after all that it depends on."""
    if folder is None:
        return long_runs.fates(line, points)
    sources = Path(long_runs.__file__).read_text() + str(long_runs.acceleration(line.equation))
    inputs = repr((line.orbits, line.two_frequencies, {name: values.tolist() for name, values in points.items()}))
    path = folder / f"{hashlib.sha256((sources + inputs).encode()).hexdigest()[:20]}.npy"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, long_runs.fates(line, points))
    return np.load(path)


def neighbours(points, cell):
    """Copy a cell, with its start moved round a circle whose radius is the tolerance."""
    around = {name: np.full(NEIGHBOURS, values[cell]) for name, values in points.items()}
    shifts = OPTIONS["tolerance"] * np.exp(2j * np.pi * np.arange(NEIGHBOURS) / NEIGHBOURS)
    return around | {"psi0": around["psi0"] + shifts.real, "dpsi0": around["dpsi0"] + shifts.imag}


def error_ratio(claim, exponent, error):
    """The exponent's error over the stated one. Every verdict needs an exponent, and every exponent an error."""
    if claim.kind == "unsettled" and np.isnan(claim.exponent):
        return np.nan
    if not (np.isfinite(claim.exponent) and 0 < claim.error < np.inf):
        return np.inf
    return max(abs(claim.exponent - exponent) - REFERENCE_ERRORS * error, 0) / claim.error


def compared(claim, fate):
    """Return the outcome against one run of the reference, and the exponent's error over the stated one."""
    ratio = error_ratio(claim, fate["exponent"], fate["error"])
    outlasts = fate["stretching_orbits"] >= OPTIONS["max_orbits"]
    outlasts &= 2 * np.pi * fate["stretching_orbits"] * fate["stretching_exponent"] > long_runs.STRETCHED
    in_transient = error_ratio(claim, fate["stretching_exponent"], fate["stretching_error"])
    if claim.kind == "unsettled":
        outcome = "long cycle" if fate["period"] > OPTIONS["max_period"] else "unsettled"
        ratio = min(ratio, in_transient) if outlasts else ratio
    elif (claim.kind, claim.period) == (fate["kind"], fate["period"]):
        outcome = "right"
    elif fate["kind"] == "undecided":
        outcome = "unconfirmed"
    elif claim.kind == "chaotic" and outlasts:
        outcome, ratio = "transient", in_transient
    else:
        return "wrong verdict", np.nan
    return "wrong exponent" if ratio > ALLOWED else outcome, ratio


def judged(claim, fate, fates_nearby):
    """As `compared`, but a disputed claim stands if it is true of a start that the tolerance cannot tell from this one.

    Neighbours part only where a displacement grows, so elsewhere they are not run.
    """
    if claim.status != "ok":
        return "not ok", np.nan
    outcome, ratio = compared(claim, fate)
    stretch = 2 * np.pi * fate["stretching_orbits"] * fate["stretching_exponent"]
    if outcome in WRONG and claim.error > 0 and stretch > -np.log(OPTIONS["tolerance"]) / 2:
        for other, its_ratio in (compared(claim, each) for each in fates_nearby()):
            if other not in (*WRONG, "unconfirmed"):
                return "neighbour" if other == "right" else other, its_ratio
    return outcome, ratio


def described(kind, period, exponent, error):
    return f"{f'period {period}' if period else kind}, {exponent:.4g} ± {error:.1g}"


def audit(seed=0, folder=None, only="", listed=WRONG):
    """Print the findings, and return whether the audit has passed."""
    outcomes, kinds, ratios, notes = Counter(), Counter(), {}, []
    columns = ("periodic", "quasiperiodic", "chaotic", "undecided")
    print(f"{'':38}{'cells':>6}{'cycles':>8}{'tori':>8}{'chaos':>8}{'unclear':>8}{'settled':>9}{'wrong':>7}")

    def row(title, kinds, outcomes):
        settled, wrong = (sum(outcomes[name] for name in names) for names in (SETTLED, WRONG))
        counts = "".join(f"{kinds[kind]:8}" for kind in columns)
        print(f"{title:38}{outcomes.total():6}{counts}{settled:9}{wrong:7}", flush=True)

    for line in (line for line in LINES if only in line.title):
        points, here = line.points(seed), Counter()
        fates = reference(line, points, folder)
        for cell, (claim, fate) in enumerate(zip(claims(line, points), fates, strict=True)):
            outcome, ratio = judged(claim, fate, lambda: reference(line, neighbours(points, cell), folder))  # noqa: B023
            here[outcome] += 1
            if not np.isnan(ratio):
                ratios.setdefault(claim.kind, []).append(ratio)
            if outcome in listed:
                place = f"{line.title}, {line.along} = {points[line.along][cell].item()!r}"
                ours = described(*claim[1:]) if claim.status == "ok" else claim.status
                notes.append(f"{outcome}: {place}: {ours}; heyoka: {described(*fate.item()[:4])}")
        row(line.title, Counter(fates["kind"]), here)
        outcomes, kinds = outcomes + here, kinds + Counter(fates["kind"])
    row("all", kinds, outcomes)
    print("", *sorted(notes), "", *(f"{outcomes[name]:6} {meaning}" for name, meaning in OUTCOMES.items()), sep="\n")
    print(f"\n{'exponent: error over stated':28}{'cells':>8}{'99%':>10}{'largest':>10}")
    for kind, values in ratios.items():
        print(f"{kind:28}{len(values):8}{np.percentile(values, 99, method='higher'):10.2g}{max(values):10.2g}")
    wrong, settled = (sum(outcomes[name] for name in names) for names in (WRONG, SETTLED))
    verdict("ok cells with a wrong kind, period or exponent", wrong, 0, at_most=True)
    verdict("the share that is settled", settled / outcomes.total(), SETTLED_SHARE)
    return wrong == 0 and settled >= SETTLED_SHARE * outcomes.total()


def arguments(description):
    """Make a parser of the arguments that audit.py shares."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("seed", nargs="?", type=int, default=0)
    parser.add_argument("--references", type=Path, help="a folder in which heyoka's long runs are kept for next time")
    return parser


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--only", default="", help="the lines whose title holds this text")
    parser.add_argument("--list-all", action="store_true", help="list every cell that is not plainly right")
    given = parser.parse_args()
    if not any(given.only in line.title for line in LINES):
        parser.error(f"no line's title holds {given.only!r}; try 'Duffing' or 'cascade'")
    listed = OUTCOMES.keys() - {"right"} if given.list_all else WRONG
    sys.exit(not audit(given.seed, given.references, given.only, listed))
