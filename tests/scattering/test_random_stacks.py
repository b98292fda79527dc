"""Laminates and chains of any contrast, from very long waves to very short ones."""

import numpy as np
import pytest
from transfer_matrices import Stack

import dolfinx_hom as hom

TOLERANCES = 1e-3, 1e-5, 1e-8


def drawn(seed):
    """A stack, a frequency with ka from 1e-4 to 30, a tolerance, and more random numbers."""
    stack, random = Stack.random(seed), np.random.default_rng(seed)
    omega = stack.omega_at(10 ** random.uniform(-4, np.log10(30)))
    return stack, omega, TOLERANCES[seed % 3], random


def distance(ka, exact):
    apart = ka - exact
    apart = np.hypot((apart.real + np.pi) % (2 * np.pi) - np.pi, apart.imag)
    return apart / np.maximum(np.abs(exact), np.pi)


@pytest.mark.parametrize("seed", range(60))
def test_the_forward_wave_is_within_its_estimate(seed):
    stack, omega, tol, _ = drawn(seed)
    waves = hom.compute_waves(stack.cell(), omega=omega, tol=tol)
    (ka,) = waves.k * waves.period
    assert distance(ka, stack.ka(omega)) <= waves.error_estimate <= tol
    assert -np.pi < ka.real <= np.pi * (1 + 1e-15) and ka.imag >= 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.collective), 1, 2, 3, 4, 5])
def test_every_frequency_of_a_range_is_within_its_estimate(seed):
    stack = Stack.random(seed)
    waves = hom.compute_waves(stack.cell(), omega=[0, stack.omega_at(9)], points=40)
    exact = np.array([stack.ka(omega) for omega in waves.omega])
    assert distance(waves.k[:, 0] * waves.period, exact).max() <= waves.error_estimate


# In the last three, two degrees agree by chance at the receiver.
@pytest.mark.parametrize("seed", [*range(60), 268, 528, 802])
def test_a_damped_source_is_within_its_estimate(seed):
    stack, omega, _, random = drawn(seed)
    damping, tol = 10 ** random.uniform(-5, -0.5), random.choice(TOLERANCES)

    def position():
        masses = len(stack.parts)
        return stack.period * (
            random.integers(masses) / masses if stack.is_chain else random.random()
        )

    source = int(random.integers(-2, 3)), position()
    receivers = [
        (int(random.integers(-4, 5) * random.choice([1, 1, 30])), position())
        for _ in range(random.integers(1, 4))
    ]
    x, *points = ([cell * stack.period + within] for cell, within in (source, *receivers))
    found = hom.compute_green(
        stack.cell(), omega=omega, damping=damping, source=x, points=points, tol=tol
    )
    exact = np.array([stack.green(omega * (1 + 1j * damping), source, r) for r in receivers])
    assert np.abs(found.u - exact).max() <= found.error_estimate * np.abs(exact).max()


def test_a_chain_of_a_thousand_masses():
    random = np.random.default_rng(3)
    stack = Stack([(1e-3, *random.uniform(1, 3, 2)) for _ in range(1000)], is_chain=True)
    for omega in stack.omega_at(np.array([1e-3, 40])):
        waves = hom.compute_waves(stack.cell(), omega=omega)
        assert distance(waves.k[0] * waves.period, stack.ka(omega)) <= waves.error_estimate < 1e-9
