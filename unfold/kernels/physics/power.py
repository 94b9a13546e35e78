"""The projection Π onto the power limit."""

import math

from unfold.kernels.simd.algebra import inner, scale
from unfold.kernels.simd.compiling import routine
from unfold.kernels.simd.lanes import sqrt, where
from unfold.kernels.simd.matrix import Matrix, part
from unfold.model.constants import TINY


@routine
def project(beams: Matrix, per_antenna: bool) -> None:
    """Scale to unit norm, or each row to 1/√Nt. What is all zero gets its power in its first entry."""
    pieces, rows = (beams.rows, 1) if per_antenna else (1, beams.rows)
    for top in range(pieces):
        piece = part(beams, top, top + rows, 0, beams.columns)
        power = inner(piece, piece)
        scale(piece, 1.0 / sqrt(power * pieces + TINY))
        piece[0] = where(power < math.sqrt(TINY), 1.0 / math.sqrt(pieces), piece[0])
