"""Laminates and chains of any contrast, and their waves by transfer matrices in 300 digits."""

from dataclasses import dataclass

import mpmath
import numpy as np
from helpers import box, case

import dolfinx_hom as hom

PRECISE = mpmath.mp.clone()
PRECISE.dps = 300


@dataclass
class Stack:
    """One period: layers of (width, G, ρ), or for a chain its (spacing, spring, mass)."""

    parts: list
    is_chain: bool
    loss: float = 0.0

    @classmethod
    def random(cls, seed, lossy=True):
        random = np.random.default_rng([seed, 21])
        is_chain = bool(seed % 2)
        count = random.integers(1, 13) if is_chain else random.integers(2, 6)
        length, G, rho = (10 ** random.uniform(-6, 0), 8e10, 2300) if seed % 3 else (1, 1, 1)
        decades = random.choice([1, 3, 6])
        widths = np.ones(count) if is_chain else 10 ** random.uniform(-2, 0, count)
        moduli, densities = 10 ** random.uniform(0, decades, (2, count))
        parts = zip(length * widths / widths.sum(), G * moduli, rho * densities, strict=True)
        loss = 10 ** random.uniform(-9, -1) if lossy and random.random() < 0.3 else 0.0
        return cls([tuple(map(float, part)) for part in parts], is_chain, loss)

    @property
    def period(self):
        return sum(width for width, _, _ in self.parts)

    def omega_at(self, ka):
        """The frequency at which the long waves' speed gives this ka."""
        widths, G, rho = np.array(self.parts).T
        weights = 1 if self.is_chain else widths
        return ka / np.sqrt((weights * rho).sum() * (weights / G).sum())

    def cell(self):
        widths, G, rho = np.array(self.parts).T
        if self.is_chain:
            return hom.Chain(rho, G, self.period, loss=self.loss)
        ends = np.cumsum(widths)
        layers = [
            box([start], [end], G=modulus, rho=density, loss=self.loss)
            for start, end, modulus, density in zip(ends, ends[1:], G[1:], rho[1:], strict=False)
        ]
        tables = case([[self.period]], *layers, G=G[0], rho=rho[0])
        tables["background"]["loss"] = self.loss
        return hom.load(tables)

    def transfer(self, omega, x):
        """What carries (u, force) from just before 0 to just before x ≤ period."""
        total, omega = PRECISE.eye(2), PRECISE.mpc(omega)
        for width, G, rho in self.parts:
            share = min(max(PRECISE.mpf(x) / width, 0), 1)
            x -= width
            G = G * PRECISE.mpc(1, -self.loss)
            if share < 1e-9:
                break
            if self.is_chain:
                spring = PRECISE.matrix([[1, PRECISE.nint(share) / G], [0, 1]])
                step = spring * PRECISE.matrix([[1, 0], [-rho * omega**2, 1]])
            else:
                k = omega * PRECISE.sqrt(rho / G)
                cos, sin = PRECISE.cos(k * width * share), PRECISE.sin(k * width * share)
                step = PRECISE.matrix([[cos, sin / (G * k)], [-G * k * sin, cos]])
            total = step * total
        return total

    def multiplier(self, omega):
        """exp(ika) of the forward wave. A trace of damping tells it from the backward one."""
        matrix = self.transfer(PRECISE.mpc(omega) * PRECISE.mpc(1, 1e-60), 2 * self.period)
        half = (matrix[0, 0] + matrix[1, 1]) / 2
        root = PRECISE.sqrt(half**2 - 1)
        return 1 / max(half + root, half - root, key=abs)

    def ka(self, omega):
        return complex(PRECISE.log(self.multiplier(omega)) / 1j)

    def green(self, omega, source, receiver):
        """The field of a unit source, both given as (whole periods, position within one)."""
        matrix, mu = self.transfer(omega, 2 * self.period), self.multiplier(omega)
        left, right = sorted([source, receiver])
        waves = [PRECISE.matrix([matrix[0, 1], m - matrix[0, 0]]) for m in (1 / mu, mu)]
        wronskian = waves[1][0] * waves[0][1] - waves[1][1] * waves[0][0]
        behind = (self.transfer(omega, left[1]) * waves[0])[0]
        ahead = (self.transfer(omega, right[1]) * waves[1])[0]
        return complex(behind * ahead * mu ** (right[0] - left[0]) / wronskian)
