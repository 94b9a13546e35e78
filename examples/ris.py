"""Learn the phases of a reconfigurable intelligent surface (RIS) around the solver.

The users' direct paths are weak, and a surface reflects the rest. Every user must get 10 dB, so each watt
that the surface saves them goes to the radar. `optimal_objective` is −CRLB at the best beamformer for the
phases, and Adam climbs its gradient.
"""

import numpy as np
import torch

import unfold

ELEMENTS, STEPS, RANDOM_TRIES = 64, 60, 60

scenes = unfold.draw_scenes(
    8,
    seed=0,
    azimuth_range=(-1, 1),
    zenith_range=(1.1, 2),
    path_loss_db=(4, 4),
    min_sinr="10dB",
    comm_weight=0,
)
torch.manual_seed(0)
direct = torch.tensor(scenes.channels)
to_surface = torch.randn(len(scenes), scenes.antennas, ELEMENTS, dtype=torch.complex128)
to_users = 0.06 * torch.randn(len(scenes), ELEMENTS, scenes.users, dtype=torch.complex128)


def least_crlb(phases: torch.Tensor) -> torch.Tensor:
    """For phases [B, elements] in radians. It is ∞ where the floors cannot be met."""
    channels = direct + to_surface @ (torch.exp(1j * phases)[..., None] * to_users)
    return -unfold.nn.optimal_objective(scenes, channels) / torch.tensor(scenes.sensing_weight)


tries = 2 * torch.pi * torch.rand(RANDOM_TRIES, len(scenes), ELEMENTS, dtype=torch.float64)
random = torch.stack([least_crlb(phases) for phases in tries])

phases = tries[0].clone().requires_grad_()
optimiser = torch.optim.Adam([phases], lr=0.2)
for _ in range(STEPS):
    optimiser.zero_grad()
    least_crlb(phases).log().sum().backward()
    optimiser.step()
learned = least_crlb(phases).detach()

radar_alone = unfold.solve(scenes.replace(min_sinr=None), tolerance=1e-6).crlb
print("CRLB over that without any floors, in the median scene:")
for name, crlb in [
    ("random phases", random.median(0).values),
    (f"best of {RANDOM_TRIES} random", random.min(0).values),
    ("learned phases", learned),
]:
    print(f"  {name:<20}{np.median(crlb.numpy() / radar_alone):.3f}")
