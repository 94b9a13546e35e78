"""What the experiments' figures share: the axes' labels, and a part for each sample of scenes."""

from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure, SubFigure

from unfold.studies.experiments.plan import SLOW_METHOD
from unfold.studies.style import LOOKS
from unfold.studies.tables import Row, grouped

LABELS = {
    "antennas": "Transmit antennas",
    "users": "Users",
    "power_dbm": "Transmit power (dBm)",
    "comm_weight": r"Rate weight $\delta_\mathrm{c}$",
    "sum_rate": "Sum rate (nats/s/Hz)",
    "crlb": r"CRLB, tr $F^{-1}$ (angles in rad)",
    "objective": "Objective",
    "gap": "Mean gap to the best known",
    "seconds_per_scene": "CPU time per scene (s)",
}


def scenes_in_words(count: int) -> str:
    return "1 scene" if count == 1 else f"{count} scenes"


def sample_parts(
    figure: Figure, rows: Sequence[Row], side_by_side: bool = False, slow_method: str = SLOW_METHOD
) -> Iterator[tuple[SubFigure, list[Row]]]:
    """A titled part of the figure for each sample, so that no panel mixes means over different scenes."""
    samples = grouped(rows, "scenes")
    slow = [count for count, sample in samples.items() if slow_method in grouped(sample, "method")]
    shape = (1, len(samples)) if side_by_side else (len(samples), 1)
    for part, (count, sample) in zip(
        figure.subfigures(*shape, squeeze=False).flat, samples.items(), strict=True
    ):
        scenes = scenes_in_words(count)
        if not slow:
            part.suptitle(f"{scenes} per point; no {LOOKS[slow_method].label}, as CVXPY is missing")
        elif count in slow and len(samples) > 1:
            first = "scene" if count == 1 else scenes
            part.suptitle(f"The first {first} only, with {LOOKS[slow_method].label}")
        else:
            part.suptitle(f"{scenes} per point")
        yield part, sample


def sample_count(rows: Sequence[Row]) -> int:
    """How many parts `sample_parts` gives."""
    return len(grouped(rows, "scenes"))
