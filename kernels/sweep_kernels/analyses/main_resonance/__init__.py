"""The main resonance, ν near ω, and in `parametric` and `tongue` the one near ω = 1/2.

Pin the response's amplitude a at the frequency ν, and ask what force sustains it. The answer is the
complex dynamic stiffness R(a, ν), with E = a |R|, which is single-valued even where a(ν) folds.
`oscillators` computes R for each method, `steering` moves (a, ν) to a cusp, a fold or a point of the
curve, and `questions` assembles the answers. Everything here treats one point; callers use vmap.
"""
