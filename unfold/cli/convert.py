"""`unfold convert`: your own channels as a scene file."""

import argparse

import numpy as np

from unfold.cli.assignments import assignments
from unfold.files.importers.axes import DIRECTIONS
from unfold.files.importers.convert import Options, conversion
from unfold.files.importers.parts import PHASE_UNITS
from unfold.files.importers.presets import PRESETS
from unfold.files.output import require_not_an_input
from unfold.files.scenes import require_scene_output, write_scenes
from unfold.scene import Scene
from unfold.scene.fields import FIELDS, Shape


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="a MAT, .npz, .npy, HDF5, .pt or CSV file")
    parser.add_argument("-o", "--output", metavar="SCENES", required=True, help="the .npz file to write")
    parser.add_argument("--from", dest="preset", choices=PRESETS, help="the tool whose layout the file has")
    parser.add_argument(
        "--map",
        metavar="FIELD=VARIABLE",
        action="append",
        default=[],
        help="read a field from a variable of another name, such as channels=H; "
        "H_re,H_im joins two parts, and h1+h2 joins users",
    )
    parser.add_argument(
        "--set",
        metavar="FIELD=VALUE",
        action="append",
        default=[],
        help="give a field, such as power=20dBm, tx_array=4x4 or azimuth=-42deg,17deg; the fields are "
        + ", ".join(name for name, row in FIELDS.items() if row.syntax),
    )
    parser.add_argument(
        "--axes",
        metavar="scene,antenna,user",
        help="the axes of the channels, as NumPy or MATLAB shows them: scene, antenna, user, subcarrier, "
        "path or part; a name may repeat",
    )
    parser.add_argument(
        "--conjugate",
        action=argparse.BooleanOptionalAction,
        help="a user receives the file's entries times x, as in y = Hx (default: the preset's, or else not)",
    )
    parser.add_argument(
        "--fastest",
        choices=DIRECTIONS,
        help="the antenna index that runs fastest (default: the preset's, or else vertical)",
    )
    parser.add_argument(
        "--phase-unit", choices=PHASE_UNITS, help="of channels that are stored as magnitude and phase"
    )
    parser.add_argument(
        "--group", type=int, metavar="N", help="make one scene, with deviations, of every N subcarriers"
    )
    parser.add_argument(
        "--subcarriers",
        metavar="COUNTxSPACING",
        help="sum a file's paths on these, such as 272x360kHz (default: at the carrier)",
    )


def run(arguments: argparse.Namespace) -> None:
    require_scene_output(arguments.output)
    require_not_an_input(arguments.output, arguments.source)
    options = Options(
        arguments.preset,
        assignments("--map", arguments.map),
        arguments.axes,
        arguments.conjugate,
        arguments.fastest,
        arguments.phase_unit,
        arguments.group,
        arguments.subcarriers,
    )
    scenes, origins, remarks, conventions = conversion(
        arguments.source, options, assignments("--set", arguments.set)
    )
    write_scenes(arguments.output, scenes)
    print(f"Read {arguments.source}:")
    for remark in (*(f"warning: {remark}" for remark in remarks), *conventions):
        print(f"  {remark}")
    print(
        f"Wrote {arguments.output}: {len(scenes)} scene(s) with "
        f"{scenes.users} user(s) and {scenes.targets} target(s)"
    )
    summaries = {name: _summary(name, scenes) for name in origins}
    width = max(map(len, summaries.values()))
    for name, origin in origins.items():
        print(f"  {name:{max(map(len, origins))}}  {summaries[name]:{width}}  from {origin}")


def _summary(name: str, scenes: Scene) -> str:
    row, values = FIELDS[name], getattr(scenes[:], name)
    unit = "wavelengths" if row.unit == "m" and scenes.wavelength is None else row.unit
    if row.shape is Shape.GRID:
        return f"{values[0]} horizontal x {values[1]} vertical"
    if row.shape is Shape.FLAG:
        return str(values).lower()
    if row.shape is Shape.SCALAR:
        return f"{values:.4g} {unit}"
    if row.shape is Shape.POSITIONS:
        extent = " x ".join(f"{length:.3g}" for length in np.ptp(values, axis=0))
        return f"{len(values)} antennas over {extent} {unit}"
    if row.shape is Shape.CHANNELS:
        blocked = np.count_nonzero(~values.any(axis=1))
        return str(list(scenes.channels.shape)) + (f", {blocked} of them zero" if blocked else "")
    if row.shape is Shape.DEVIATIONS:
        return str(list(getattr(scenes, name).shape))
    if row.shape is Shape.PER_ANTENNA:
        sizes = np.bincount(values)
        return f"{len(sizes)} of {sizes.min()}{f' to {sizes.max()}' * int(np.ptp(sizes) > 0)} antenna(s)"
    values = values if row.has_batch_axis else values[None]
    first = np.atleast_1d(values[0])
    if row.shape in (Shape.PER_USER, Shape.PER_TARGET) and (first == first[:1]).all():
        first = first[:1]
    text = ", ".join(f"{value:.4g}" for value in first[:3]) + (", ..." if len(first) > 3 else "")
    return (f"{text} {unit}".strip() if text else "none") + (
        "" if (values == values[0]).all() else " in scene 0"
    )
