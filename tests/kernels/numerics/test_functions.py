import jax
import numpy as np
import pytest
from scipy import special

from sweep_kernels.numerics import quartic, trig
from sweep_kernels.numerics.bessel import reduced_bessel
from sweep_kernels.numerics.torus import Torus, least

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.quick]


@pytest.mark.parametrize("accuracy", [1e-4, 1e-8, 1e-15])
def test_sines_and_arctangents_keep_their_accuracy(accuracy):
    x = np.random.default_rng(0).uniform(-300, 300, 5000)
    sine, cosine = jax.jit(trig.sincos, static_argnums=1)(x, accuracy)
    assert max(abs(sine - np.sin(x)).max(), abs(cosine - np.cos(x)).max()) < 2 * accuracy
    angle = jax.jit(trig.arctan2, static_argnums=2)(np.sin(x), np.cos(x), accuracy)
    assert abs(angle - np.arctan2(np.sin(x), np.cos(x))).max() < 2 * accuracy


@pytest.mark.parametrize("order", [1, 3])
def test_bessel_functions(order):
    x = np.linspace(0.01, 8, 50)
    np.testing.assert_allclose(reduced_bessel(order, x) * x**order, special.jv(order, x), atol=1e-12)


def test_extrema_are_found_between_samples():
    peak = np.random.default_rng(0).uniform(-2, 2, 200)
    low, high = jax.jit(quartic.extremes)([np.cos(0.3 * (t - peak)) for t in range(-2, 3)])
    np.testing.assert_allclose(high, 1, atol=1e-4)
    np.testing.assert_allclose(low, np.cos(0.3 * (2 + abs(peak))), atol=1e-12)


def test_torus_transforms_match_the_fft():
    grid, values = Torus.of(3, 4), np.random.default_rng(0).normal(size=(9, 7))
    fourier = np.fft.fftshift(np.fft.fft2(values)) / values.size
    series = jax.jit(grid.series)(values)
    np.testing.assert_allclose(series, fourier.real - fourier.imag, atol=1e-14)
    np.testing.assert_allclose(jax.jit(grid.values)(series), values, atol=1e-13)
    rate = np.fft.ifft2(np.fft.ifftshift(1j * np.asarray(grid.frequencies(1.7)) * fourier)).real * values.size
    np.testing.assert_allclose(jax.jit(lambda: grid.values(grid.derivative(series, 1.7)))(), rate, atol=1e-12)


def test_the_least_value_on_a_torus_is_found_between_its_points():
    first, second = np.meshgrid(*(2 * np.pi / count * np.arange(-1, count + 1) for count in (24, 32)))
    for shift in np.random.default_rng(0).uniform(-0.2, 6.2, (8, 2)):
        assert jax.jit(least)(np.cos(first - shift[0]) + np.cos(second - shift[1])) == pytest.approx(-2, abs=2e-4)
