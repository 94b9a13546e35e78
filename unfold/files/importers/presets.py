"""How other tools lay out their channels.

The three simulators give the row that multiplies x, whose phase is +k·p·u for an antenna at p and a user
in direction u. Its conjugate h_k then has the phase −k·p·u, where a steering vector has +π(h·u_y + v·u_z).
The two agree once h counts toward −y and v toward −z, which decides the axes to reverse. Azimuth and zenith
then mean what they mean in the tool, in the frame of an array that faces +x. With the antennas' positions
nothing is reordered: the conjugate alone makes h_k parallel to the steering vector.
"""

from collections.abc import Mapping
from typing import NamedTuple

from unfold.errors import one_of
from unfold.files.importers.axes import DIRECTIONS, MOST_AXES
from unfold.scene.values import flag


class Preset(NamedTuple):
    layouts: tuple[str, ...] = ()
    """The axes that the tool writes. An axis named `one` must have length 1."""
    variables: Mapping[str, tuple[str, ...]] = {}
    """For a field, the variables that may hold it, the first choice first."""
    conjugate: bool = False
    fastest: str = "vertical"
    reverse: tuple[str, ...] = ()
    """The directions in which the tool counts its antennas toward +y or +z."""
    elements: tuple[str, ...] = ()
    """The axes of an element, if the tool writes a cell with one for each user."""
    usual_names: tuple[str, ...] = ()
    """How the names of the channels end, for a file with several arrays and no `--map`."""
    coefficients: str = ""
    """What the tool calls an array with a coefficient for each path."""
    path_axes: Mapping[int, int] = {}
    """For such an array's number of axes, the one that runs over the paths."""
    returns_parts: bool = False
    """Whether its functions return the pair (real, imaginary)."""

    @property
    def band_layouts(self) -> tuple[str, ...]:
        """The layouts if there must be subcarriers: a last batch axis before the users then holds them."""
        return tuple(
            layout
            if "subcarrier" in layout
            else layout.replace("scene,user,antenna", "subcarrier,user,antenna")
            for layout in self.layouts
        )

    @property
    def descending(self) -> set[str]:
        """The directions that are not reversed."""
        return set(DIRECTIONS) - set(self.reverse)


PRESETS = {
    "paper": Preset(
        layouts=("scene,antenna,user", "antenna,user,scene", "antenna,user"),
        variables={
            "channels": ("H_all", "H"),
            "azimuth": ("theta",),
            "zenith": ("phi",),
            "reflection": ("alpha",),
            "tx_array": ("Nth,Ntv",),
            "rx_array": ("Nrh,Nrv",),
            "power": ("Pt",),
            "comm_noise": ("noise_c",),
            "radar_noise": ("noise_s",),
            "snapshots": ("L",),
            "comm_weight": ("delta_c",),
            "sensing_weight": ("delta_s",),
        },
        fastest="horizontal",
    ),
    # An OFDM channel, the ray tracer's frequency response, and a precoder's input. Rows count downward.
    "sionna": Preset(
        layouts=(
            "scene,user,one,one,antenna,scene,subcarrier",
            "user,one,one,antenna,scene,subcarrier",
            *("scene," * leading + "user,antenna" for leading in range(5)),
        ),
        conjugate=True,
        reverse=("horizontal",),
        usual_names=("h_freq", "a"),
        coefficients="a",
        path_axes={6: 4, 7: 5},
        returns_parts=True,
    ),
    # Subcarriers, then time if there is more than one instant. A stack of groups of users adds a first axis.
    "deepmimo": Preset(
        layouts=(
            "user,one,antenna,subcarrier",
            "user,one,antenna,subcarrier,scene",
            "scene,user,one,antenna,subcarrier",
        ),
        # MATLAB drops the axis of a single subcarrier, and users often squeeze out the receiver's.
        elements=(
            "one,antenna,subcarrier",
            "one,antenna",
            "antenna,subcarrier",
            "antenna",
            "one,one,antenna,subcarrier",
            "one,one,antenna",
        ),
        usual_names=("user.channel", "ue.channel"),
        variables={"channels": ("channel",)},
        conjugate=True,
        fastest="horizontal",
        reverse=("horizontal", "vertical"),
    ),
    # Carriers, then snapshots, for the arrays '3gpp-3d' and '3gpp-mmw' with one panel.
    "quadriga": Preset(
        layouts=("user,antenna,subcarrier,scene", "user,antenna,subcarrier", "user,antenna"),
        variables={"channels": ("coeff",)},
        usual_names=("coeff", "coeff_re,coeff_im"),
        coefficients="coeff",
        path_axes=dict.fromkeys(range(3, MOST_AXES + 1), 2),
        conjugate=True,
        reverse=("horizontal", "vertical"),
    ),
}


def chosen_preset(name: str | None, conjugate: bool | None, fastest: str | None = None) -> Preset:
    """The tool's conventions, with those that the options override."""
    preset = Preset() if name is None else PRESETS[one_of("preset", name, PRESETS)]
    if conjugate is not None:
        preset = preset._replace(conjugate=flag("conjugate", conjugate))
    if fastest is not None:
        preset = preset._replace(fastest=one_of("fastest", fastest, DIRECTIONS))
    return preset
