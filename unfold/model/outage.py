"""How often a Gaussian channel error takes a user's SINR below its floor."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from unfold.model.metrics import ALLOWED_MISS
from unfold.model.options import checked_beamformer
from unfold.model.quadratic_form import Form, probability_positive
from unfold.scene.scene import Scene, batch_values, require_scenes

_BLOCK_ENTRIES = 2**17
_NEGLIGIBLE_ERROR = 1e-26
"""Of the received power. An error this small changes no digit that a floor is held to."""
_ACCEPTED = (1 - 2e-5, 1 - 1e-6)
"""The outage probability at a quantile, over `max_outage`. The margin exceeds the error of the integral."""
_LEAST_SINR = 1e-40
"""A quantile below this counts as 0."""
_MOST_STEPS = 200


class Reception(NamedTuple):
    """What some users receive of each stream: g = Wᴴ(h + e) = mean + rootᴴ·z, with z ~ CN(0, I).

    Each user's amplitudes are scaled so that it receives a mean power of 1, with the noise.
    """

    mean: np.ndarray  # [users, streams]
    root: np.ndarray  # [users, rank, streams]
    noise: np.ndarray  # [users]
    own: np.ndarray  # [users, streams]: True for the user's own stream

    def only(self, chosen: np.ndarray) -> Self:
        return type(self)(*(values[chosen] for values in self))

    @property
    def variance(self) -> np.ndarray:
        """Of each g_j: [users, streams]."""
        return np.sum(np.abs(self.root) ** 2, axis=1)

    @property
    def exact(self) -> np.ndarray:
        """Whether no error reaches the user."""
        return self.variance.sum(axis=1) <= _NEGLIGIBLE_ERROR

    def split(self, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Powers [users, streams] as the wanted one and the sum of the others."""
        return powers[self.own], np.sum(powers * ~self.own, axis=1)

    @property
    def mean_sinr(self) -> np.ndarray:
        """The mean wanted power over the mean interference and noise."""
        wanted, interference = self.split(np.abs(self.mean) ** 2 + self.variance)
        return wanted / (interference + self.noise)


def outage_probability(scenes: Scene, beamformer: Any) -> np.ndarray:
    """The probability that the channel error takes each user's SINR below its floor `min_sinr`.

    User k's true channel is h_k + e_k, where e_k is circular Gaussian with the covariance E_k of
    `channel_deviations` and `channel_nmse`. With g = Wᴴ(h_k + e_k), the result is

        P(|g_k|² < γ_k·(Σ_{j≠k} |g_j|² + σ_k²)).

    Nothing is drawn: the characteristic function is inverted numerically, to about 1e-7 of the result or
    to 1e-12, whichever is larger.

    beamformer: [B, Nt, streams] in √watts, taken at the power it has. Returns [B, K], which is 0 for a user
    without a floor, and 0 or 1 for one without an error. A single scene has no B axis.

    >>> import unfold
    >>> scene = unfold.draw_scenes(1, seed=0, users=2, min_sinr="5dB", channel_nmse="-10dB")[0]
    >>> unfold.outage_probability(scene, scene.channels / 60).shape
    (2,)
    """
    require_scenes(scenes)
    beamformer = checked_beamformer("beamformer", scenes, beamformer)
    floors = batch_values(scenes, "min_sinr")
    probability = np.zeros(floors.shape)
    for place, reception in _receptions(scenes, beamformer):
        floor, exact = floors[place], reception.exact
        found = (reception.mean_sinr < floor * (1 - ALLOWED_MISS)).astype(float)
        found[~exact] = _probability_below(reception.only(~exact), floor[~exact])
        probability[place] = found
    return probability[0] if scenes.is_single else probability


def sinr_quantile(scenes: Scene, beamformer: np.ndarray) -> np.ndarray:
    """The SINR that each user undercuts with the probability `max_outage`, or with 2e-5 of it less.

    So a user meets `max_outage` if its quantile is at least its floor. A user without an error gets its
    SINR, and one without a floor ∞. beamformer: [B, Nt, streams] in √watts, unchecked. Returns [B, K].
    """
    floors, allowed = batch_values(scenes, "min_sinr"), batch_values(scenes, "max_outage")
    quantile = np.full(floors.shape, np.inf)
    for place, reception in _receptions(scenes, beamformer):
        found = np.where(reception.exact, reception.mean_sinr, 0)
        random = ~reception.exact & (reception.mean_sinr > _LEAST_SINR)
        found[random] = _quantile(reception.only(random), floors[place][random], allowed[place][random])
        quantile[place] = found
    return quantile


def _receptions(scenes: Scene, beamformer: np.ndarray) -> Iterator[tuple[tuple[np.ndarray, ...], Reception]]:
    """The users with a floor, a block of scenes at a time, and their places in [B, K]."""
    scenes = scenes[:]
    streams = beamformer.shape[-1]
    rank = 0 if scenes.channel_deviations is None else scenes.channel_deviations.shape[1]
    block = max(_BLOCK_ENTRIES // max(scenes.users * streams * (streams + rank), 1), 1)
    for first in range(0, len(scenes), block):
        part, beams = scenes[first : first + block], beamformer[first : first + block]
        scene, user = np.nonzero(batch_values(part, "min_sinr"))
        if not len(user):
            continue
        mean = (beams.conj().mT @ part.channels)[scene, :, user]
        # The covariance WᴴE_kW is the Gram matrix of these rows. QR keeps digits that forming it would lose.
        rows = [np.zeros((len(user), 0, streams), complex)]
        if part.channel_deviations is not None:
            rows.append((part.channel_deviations.conj().mT @ beams[:, None])[scene, :, user])
        if part.channel_nmse is not None:
            white = part.channel_nmse * np.mean(np.abs(part.channels) ** 2, axis=1)
            rows.append(np.sqrt(white[scene, user, None, None]) * np.linalg.qr(beams, mode="r")[scene])
        root = np.concatenate(rows, axis=1)
        if root.shape[1] > streams:
            root = np.asarray(np.linalg.qr(root, mode="r"))
        noise = part.comm_noise[scene, user]
        power = np.sum(np.abs(mean) ** 2, axis=1) + np.sum(np.abs(root) ** 2, axis=(1, 2)) + noise
        scale, own = power[:, None] ** -0.5, user[:, None] == np.arange(streams)
        yield (first + scene, user), Reception(mean * scale, root * scale[:, None], noise / power, own)


def _probability_below(reception: Reception, sinr: np.ndarray) -> np.ndarray:
    """P(Y > 0) for Y = Σ_{j≠k} |g_j|² + σ² − |g_k|²/sinr, in the eigenvectors of its quadratic part."""
    signs = np.where(reception.own, -1 / sinr[:, None], 1.0)
    signed = reception.root * signs[:, None]
    eigenvalues, vectors = np.linalg.eigh(signed @ reception.root.conj().mT)
    linear = np.abs(vectors.conj().mT @ (signed @ reception.mean[..., None]))[..., 0] ** 2
    constant = np.sum(signs * np.abs(reception.mean) ** 2, axis=1) + reception.noise
    return probability_positive(Form(constant, eigenvalues.T, linear.T))


def _quantile(reception: Reception, floor: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Secant steps within a bracket, on the normal score of the probability against ln SINR.

    That curve is a straight line if the SINR is log-normal, which gives the first point and slope.
    """
    from scipy.special import ndtri  # Slow to import, and only outage needs it.

    variance = reception.variance
    powers = np.abs(reception.mean) ** 2 + variance
    wanted, interference = reception.split(powers)
    of_wanted, of_interference = reception.split(variance * (2 * powers - variance))
    width = np.sqrt(of_wanted / wanted**2 + of_interference / (interference + reception.noise) ** 2) + 1e-14
    goal = ndtri(allowed * np.mean(_ACCEPTED))
    guess = np.log(reception.mean_sinr) + goal * width
    point = np.where(np.abs(np.log(floor) - guess) < width, np.log(floor), guess)

    quantile, active = np.zeros(len(floor)), np.arange(len(floor))
    low, high = np.full((2, len(floor)), [[-np.inf], [np.inf]])
    last_point, last_miss = np.full((2, len(floor)), np.nan)
    for step in range(_MOST_STEPS):
        share = _probability_below(reception, np.exp(point)) / allowed
        safe = share <= _ACCEPTED[1]
        low, high = np.where(safe, point, low), np.where(safe, high, point)
        quantile[active] = np.exp(low)
        going = ~(safe & (share >= _ACCEPTED[0])) & (high - low > 1e-13) & (high > np.log(_LEAST_SINR))
        if not going.any():
            break
        miss = ndtri((share * allowed).clip(1e-300, 1 - 1e-7)) - goal
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = (point - last_point) / (miss - last_miss)
            reach = 4 * width * 2.0**step
            change = np.where(np.isfinite(slope) & (slope > 0), slope, width * 2.0**step) * miss
            proposed = point - np.clip(change, -reach, reach).clip(-30, 30)
            # Bisection takes over where the secant leaves the bracket, or crawls along one end of it.
            bisect = (proposed <= low) | (proposed >= high) | (step >= 6 and step % 2 == 0)
            proposed = np.where(bisect & np.isfinite(high - low), (low + high) / 2, proposed)
        reception = reception.only(going)
        point, last_point, last_miss, low, high, width, goal, allowed, active = (
            values[going] for values in (proposed, point, miss, low, high, width, goal, allowed, active)
        )
    return quantile
