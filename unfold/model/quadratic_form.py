"""The probability that a quadratic form in complex Gaussian variables is positive.

With independent z_i ~ CN(0, 1), the form and its cumulant generating function are

    Y = c + Σ_i (λ_i·|z_i|² + 2·Re(conj(b_i)·z_i))
    K(s) = ln E[exp(s·Y)] = s·c + Σ_i (s²·|b_i|²/(1 − s·λ_i) − ln(1 − s·λ_i))

and P(Y > 0) = ∫ exp(φ(s)) ds/(2πj) with φ(s) = K(s) − ln s, upward along a line between 0 and the first pole.
On that line the integrand oscillates and may decay slowly. But all its poles are real, so the line may be
bent: the path here starts at the saddle point of φ and runs downhill. Little cancels along it, so small
probabilities keep their relative accuracy.
"""

from typing import NamedTuple, Self

import numpy as np

_NEGLIGIBLE_EXPONENT = -80.0
"""A probability that Chernoff's bound puts below exp of this is reported as 0."""
_RESOLUTION = 1e13
"""Beyond this s·|c|, the terms of K(s) cancel to rounding error."""
_TAIL = 1e-9
"""The path ends where the rest of the integral is about this share of it."""
_MOST_STEPS = 400
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_NODES, _WEIGHTS = (_NODES[:, None] + 1) / 2, _WEIGHTS / 2


class Form(NamedTuple):
    """A batch of forms, which is the last axis."""

    constant: np.ndarray  # c: [forms]
    eigenvalues: np.ndarray  # λ: [terms, forms]
    linear: np.ndarray  # |b|²: [terms, forms]

    def only(self, chosen: np.ndarray) -> Self:
        return type(self)(*(values[..., chosen] for values in self))

    def slopes(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """φ′(s) and φ″(s)."""
        inverse = 1 / (1 - s * self.eigenvalues)
        quadratic, linear = self.eigenvalues * inverse, self.linear * inverse
        first = self.constant + (quadratic + linear * (1 + inverse) * s).sum(axis=0) - 1 / s
        return first, (quadratic * quadratic + 2 * linear * inverse * inverse).sum(axis=0) + 1 / (s * s)

    def cumulant(self, s: np.ndarray) -> np.ndarray:
        """K(s) for real s."""
        distance = 1 - s * self.eigenvalues
        return s * self.constant + (s * s * self.linear / distance - np.log(distance)).sum(axis=0)


def probability_positive(form: Form) -> np.ndarray:
    """P(Y > 0), [forms], to about 1e-7 of itself or to 1e-12, whichever is larger."""
    mean = form.constant + form.eigenvalues.sum(axis=0)
    deviation = np.sqrt((form.eigenvalues**2 + 2 * form.linear).sum(axis=0))
    probability = (mean > 0).astype(float)
    # For the others, Chebyshev's inequality leaves a doubt of 1e-16.
    uncertain = np.flatnonzero(np.abs(mean) < 1e8 * deviation)
    form, deviation = form.only(uncertain), deviation[uncertain]
    form = Form(form.constant / deviation, form.eigenvalues / deviation, form.linear / deviation**2)
    saddle, possible = _saddle_point(form)
    probability[uncertain] = 0
    probability[uncertain[possible]] = _integral(form.only(possible), saddle[possible])
    return probability.clip(0, 1)


def _saddle_point(form: Form) -> tuple[np.ndarray, np.ndarray]:
    """Roughly the least φ on the real axis, and whether the probability is worth computing.

    φ is convex up to the first pole, so Newton's method is safe within a bracket. Y has unit variance.
    """
    mean = form.constant + form.eigenvalues.sum(axis=0)
    low, high = np.zeros(len(mean)), 1 / form.eigenvalues.max(axis=0, initial=1e-100)
    s = np.minimum(np.exp(-np.arcsinh(mean / 2)), 0.7 * high)  # The saddle point of a Gaussian Y.
    saddle, possible, active = s.copy(), np.ones(len(s), bool), np.arange(len(s))
    for _ in range(_MOST_STEPS):
        first, second = form.slopes(s)
        saddle[active] = s
        negligible = form.cumulant(s) < _NEGLIGIBLE_EXPONENT
        negligible |= (first < 0) & (s * np.abs(form.constant) > _RESOLUTION)
        possible[active[negligible]] = False
        going = ~negligible & (first * first > 0.01 * second)
        if not going.any():
            return saddle, possible
        low, high = np.where(first < 0, s, low), np.where(first < 0, high, s)
        s = np.clip(s - first / second, s + 0.7 * (low - s), s + 0.7 * (high - s))
        form, s, low, high, active = form.only(going), s[going], low[going], high[going], active[going]
    raise ArithmeticError("the saddle point of an outage probability was not found")


def _integral(form: Form, saddle: np.ndarray) -> np.ndarray:
    """Im ∫ exp(φ(s)) ds/π along straight pieces from the saddle point into the upper half-plane.

    Each piece points downhill, but within 45° of the vertical, which keeps it clear of the poles. It is
    short enough for the Gauss-Legendre rule: φ changes by a few units, and no pole is near.
    """
    total, active = np.zeros(len(saddle)), np.arange(len(saddle))
    start, heights = saddle.astype(complex), 1 - saddle * form.eigenvalues
    level = np.log(heights).sum(axis=0)
    first, second = form.slopes(start)
    direction = np.full(len(saddle), 1j)
    for _ in range(_MOST_STEPS):
        if not len(active):
            return total / np.pi
        nearest_pole = 1 / np.abs(form.eigenvalues / (1 - start * form.eigenvalues)).max(
            axis=0, initial=1e-100
        )
        clearance = np.minimum(nearest_pole, np.abs(start))
        length = 1 / np.maximum(np.maximum(np.abs(first) / 6, np.sqrt(np.abs(second)) / 2.2), 1 / clearance)
        step = length * direction
        s = start + step * _NODES
        inverse = 1 / (1 - s * form.eigenvalues[:, None])
        exponent = s * (form.constant + s * (form.linear[:, None] * inverse).sum(axis=0)) - level
        values = np.exp(exponent) * (inverse * heights[:, None]).prod(axis=0) / s
        total[active] += (step * (_WEIGHTS @ values)).imag

        going = np.abs(values[-1]) * length > _TAIL * np.abs(total[active])
        form, heights = form.only(going), heights[:, going]
        start, level, active = (start + step)[going], level[going], active[going]
        first, second = form.slopes(start)
        sideways = np.clip(-first.real / np.maximum(first.imag, 1e-100), -1, 1)
        direction = (sideways + 1j) / np.sqrt(1 + sideways**2)
    raise ArithmeticError("the integral of an outage probability did not converge")
