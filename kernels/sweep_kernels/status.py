"""Why a cell has, or lacks, an answer. The codes are part of the store format: add to them, never renumber."""

from enum import IntEnum


class Status(IntEnum):
    pending = 0
    ok = 1
    tolerance_not_met = 2
    not_finite = 3
    runaway = 4
    no_jump = 5
    not_converged = 6
    no_restoring_torque = 7
    left_libration = 8
    undamped = 9
    family_ended = 10
    degenerate = 11
    incommensurate = 12
    no_solution = 13
    invalid_parameter = 14
    sticking = 15
    hidden_jump = 16
    self_excited = 17
    unforced = 18
    no_libration = 19
    unstable_libration = 20
    on_resonance = 21
    gradient_not_converged = 22
    no_crossing = 23
    no_answer_in_bracket = 24
    went_slack = 25


STATUS_WORDS = tuple(code.name for code in Status)
# The cell's values hold. In the second case a gradient is missing.
ANSWERED = (Status.ok, Status.gradient_not_converged)
# The solver gave up. That says nothing of whether the cell has an answer.
SOLVER_FAILURES = (
    Status.tolerance_not_met,
    Status.not_converged,
    Status.degenerate,
    Status.on_resonance,
    Status.gradient_not_converged,
)

MEANINGS = {
    Status.pending: "not computed yet; run the same command again",
    Status.ok: "the answer is within its tolerance",
    Status.tolerance_not_met: "the finest step allowed does not reach `tolerance`",
    Status.not_finite: "the equation gave NaN or infinity",
    Status.runaway: "the spin passed `max_rate`, as it does in the end when gamma > 0",
    Status.no_jump: "there is no jump, because E ≤ E_k",
    Status.not_converged: "the series or the iteration does not converge, as near a further resonance",
    Status.no_restoring_torque: "the vertical is not a centre of oscillation: n2 + 5A − B ≤ 0",
    Status.left_libration: "the branch swings past the horizontal, or to zero frequency, before it folds",
    Status.undamped: "the answer needs friction, and there is none; `stability` needs none",
    Status.family_ended: "the family of periodic motions turns back in a fold before it reaches this point",
    Status.degenerate: "the solution is not isolated, as at exact resonance",
    Status.incommensurate: "the equation does not repeat (see `max_denominator`), so no motion is periodic",
    Status.no_solution: "no solution of the kind asked for was found",
    Status.invalid_parameter: "a parameter is NaN or outside its range (differentiable functions only)",
    Status.sticking: "the motion sticks or chatters on a jump of your equation, as with dry friction; smooth the jump",
    Status.hidden_jump: "your equation jumps inside a loop or the like, where the jump cannot be located",
    Status.self_excited: "gamma is positive, so no motion is steady; negative gamma damps",
    Status.unforced: "the answer needs a periodic force, and E is 0",
    Status.no_libration: "the unforced periodic libration does not exist here: its family has ended in a fold",
    Status.unstable_libration: "the unforced periodic libration is itself unstable, so no response is steady",
    Status.on_resonance: "the answer lies on a strong further resonance, where the response is no smooth torus",
    Status.gradient_not_converged: "the answer converges and is kept, but a gradient misses `gradient_tolerance`",
    Status.no_crossing: "the variable of [locate] stays on one side throughout the scan",
    Status.no_answer_in_bracket: "[locate] met a cell without an answer where the first crossing may lie",
    Status.went_slack: "the cable goes slack before its motion settles; `stability` follows it further",
}
