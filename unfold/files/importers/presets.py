"""How other tools lay out their channels.

The three simulators give the row that multiplies x, whose phase is +k·p·u for an antenna at p and a user
in direction u. Its conjugate h_k then has the phase −k·p·u, where a steering vector has +π(h·u_y + v·u_z).
The two agree once h counts toward −y and v toward −z, which decides the axes to reverse. Azimuth and zenith
then mean what they mean in the tool, in the frame of an array that faces +x. With the antennas' positions
nothing is reordered: the conjugate alone makes h_k parallel to the steering vector.
"""

from collections.abc import Mapping
from typing import NamedTuple

from unfold.files.importers.axes import DIRECTIONS


class Preset(NamedTuple):
    layouts: tuple[str, ...] = ()
    """The axes that the tool writes. An axis named `one` must have length 1."""
    variables: Mapping[str, tuple[str, ...]] = {}
    """For a field, the variables that may hold it, the first choice first."""
    conjugate: bool = False
    fastest: str = "vertical"
    reverse: tuple[str, ...] = ()
    """The directions in which the tool counts its antennas toward +y or +z."""

    @property
    def descending(self) -> set[str]:
        """The others."""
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
            "scene,user,one,one,antenna,scene,scene",
            "user,one,one,antenna,scene,scene",
            *("scene," * leading + "user,antenna" for leading in range(5)),
        ),
        conjugate=True,
        reverse=("horizontal",),
    ),
    # Subcarriers, then time if there is more than one instant. A stack of groups of users adds a first axis.
    "deepmimo": Preset(
        layouts=(
            "user,one,antenna,scene",
            "user,one,antenna,scene,scene",
            "scene,user,one,antenna,scene",
        ),
        variables={"channels": ("channel",)},
        conjugate=True,
        fastest="horizontal",
        reverse=("horizontal", "vertical"),
    ),
    # Carriers, then snapshots, for the arrays '3gpp-3d' and '3gpp-mmw' with one panel.
    "quadriga": Preset(
        layouts=("user,antenna,scene,scene", "user,antenna,scene", "user,antenna"),
        variables={"channels": ("coeff",)},
        conjugate=True,
        reverse=("horizontal", "vertical"),
    ),
}
