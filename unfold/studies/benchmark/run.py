"""The benchmark's sections, in their order."""

from collections.abc import Iterator
from pathlib import Path

import torch

from unfold.files.output import make_folder
from unfold.kernels.simd.compiling import vector_width
from unfold.studies.benchmark.cells import cell_section
from unfold.studies.benchmark.curves import curve_section, measure_curves, plot_curves
from unfold.studies.benchmark.earlier import earlier_section, require_checkout
from unfold.studies.benchmark.floors import floor_section
from unfold.studies.benchmark.growth import arithmetic_section, growth_sections
from unfold.studies.benchmark.relaxations import relaxation_sections
from unfold.studies.benchmark.setting import Section, Sizes
from unfold.studies.benchmark.slots import slot_section
from unfold.studies.benchmark.timing import hardware
from unfold.studies.scoring import without_status_warnings


def run_benchmark(sizes: Sizes, output: Path | None = None, against: Path | None = None) -> Iterator[Section]:
    """Each section as soon as it is measured. The curves of gap against time are drawn into `output`."""
    if against is not None:
        require_checkout(against)
    if output is not None:
        make_folder(output)
    yield Section(f"{hardware()}; {vector_width()} lanes of float64", [])
    torch.set_num_threads(1)
    with without_status_warnings():
        yield slot_section(sizes)
        yield cell_section(sizes)
        if against is not None:
            yield earlier_section(sizes, against)
        stops = measure_curves(sizes)
        if output is not None:
            plot_curves(stops, output / "speed")
        yield curve_section(stops)
        yield floor_section(sizes)
        yield from relaxation_sections(sizes)
        yield arithmetic_section(sizes)
        yield from growth_sections(sizes)
