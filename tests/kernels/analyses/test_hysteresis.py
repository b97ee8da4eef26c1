import numpy as np

from support import run, threshold, words


def test_the_experiment_jumps_at_the_folds_as_the_ramp_slows():
    point = {"e": [0, 0.05], "gamma": -0.05, "E": 0.075}
    folds = run("jumps", **point)
    lags = []
    for orbits in (5, 40):
        ramp = run("hysteresis", **point, options={"nu_min": 1.6, "nu_max": 1.7, "orbits_per_sample": orbits})
        lags.append(np.array([ramp.nu_jump_up - folds.nu_jump_up, folds.nu_jump_down - ramp.nu_jump_down]))
    assert (lags[1] > 0).all() and (lags[1] < 1.2e-3).all()
    # The delay at a fold goes as the rate to the 2/3. The slower ramp's is only three samples, which blurs the power.
    np.testing.assert_allclose(np.log(lags[0] / lags[1]) / np.log(8), 2 / 3, rtol=0, atol=0.03)


def test_there_is_hysteresis_just_above_the_threshold_and_none_just_below():
    critical = threshold(e=0.05, gamma=-0.05).E_k.item()
    ramp = run(
        "hysteresis",
        e=0.05,
        gamma=-0.05,
        E=[0.97 * critical, 1.05 * critical],
        options={"nu_min": 1.66, "nu_max": 1.71, "orbits_per_sample": 30},
    )
    assert words(ramp.bistable) == ["no", "yes"]
    assert np.isnan(ramp.nu_jump_up[0]) and ramp.nu_jump_up[1] > ramp.nu_jump_down[1]
