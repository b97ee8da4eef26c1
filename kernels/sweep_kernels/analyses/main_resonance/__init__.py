"""The main resonance, ν near ω: `threshold`, `jumps` and `response`, which share one solver.

Pin the response's amplitude a at the frequency ν, and ask what force sustains it. The answer is the complex
dynamic stiffness R(a, ν), with E = a |R|, which is single-valued even where a(ν) folds. In a kernel,
`harmonic_balance` computes R, and `iteration` moves (a, ν) to where a condition holds. On the host, `cusp`, `folds`
and `response` each ask a `Question`, and `refinement` chooses the number of harmonics that answers it.
"""
