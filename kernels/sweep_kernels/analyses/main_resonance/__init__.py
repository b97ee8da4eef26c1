"""The main resonance, ν near ω: `threshold`, `jumps` and `response`, which share one solver.

Pin the response's amplitude a at the frequency ν, and ask what force sustains it. The answer is the complex
dynamic stiffness R(a, ν), with E = a |R|, which is single-valued even where a(ν) folds. `harmonic_balance` and
`averaging` compute R, `iteration` moves (a, ν) to where a condition holds, and `refinement` chooses the number of
harmonics. `cusp`, `folds` and `response` assemble the answers, each for one point.
"""
