"""The subcarriers of an OFDM band, from their count and spacing."""

import re
from typing import Any

import numpy as np

from unfold.errors import InputError
from unfold.scene.numerals import tidy
from unfold.scene.units import HERTZ, PLAIN, Syntax, quantity
from unfold.scene.values import as_numbers

MOST_SUBCARRIERS = 2**16


def _count_and_spacing(text: str) -> tuple[float, float]:
    count, spacing = re.split("[xX×*]", text)
    return quantity(tidy(count), PLAIN)[0], quantity(tidy(spacing), HERTZ)[0]


SUBCARRIERS = Syntax(_count_and_spacing, "their count x their spacing, such as 272x360kHz")


def subcarrier_offsets(subcarriers: Any) -> np.ndarray:
    """Each subcarrier's offset from the carrier in Hz, [F], from (count, spacing) or text.

    >>> subcarrier_offsets("3x30kHz").tolist()
    [-30000.0, 0.0, 30000.0]
    """
    pair = as_numbers("subcarriers", SUBCARRIERS.value("subcarriers", subcarriers))
    if pair.shape != (2,) or pair[0] % 1 or not 1 <= pair[0] <= MOST_SUBCARRIERS or not 0 < pair[1] <= 1e12:
        raise InputError(
            f"subcarriers: found {subcarriers!r:.60}, expected a count from 1 to {MOST_SUBCARRIERS} and a "
            'positive spacing in Hz, such as (272, 360e3) or "272x360kHz"'
        )
    return (np.arange(pair[0]) - (pair[0] - 1) / 2) * pair[1]
