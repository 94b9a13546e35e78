"""Light up a target from a cell-free network, while every user keeps 10 dB.

Each access point is a station with its own power limit. They send the users' data coherently, but toward the
target only their powers add. That gain is tr(A·R), where A is a·aᴴ with the entries between different
stations set to zero, so the metric is `Linear`.
"""

import numpy as np

import unfold

ACCESS_POINTS, ANTENNAS, WATTS = 8, 4, 0.2

scenes = unfold.draw_scenes(
    20,
    seed=0,
    access_points=ACCESS_POINTS,
    square_side="300m",
    tx_array=(ANTENNAS, 1),
    rx_array=(ANTENNAS, 1),
    users=8,
    targets=1,
    path_loss_db=(115, 115),
    power=ACCESS_POINTS * WATTS,
    comm_noise="-167dBm/Hz*20MHz",
    min_sinr="10dB",
    comm_weight=0,
)
scenes = scenes[unfold.sinr_headroom(scenes) > 1]

toward_target = unfold.steering_vectors(scenes)  # [B, Nt, 1]
same_station = scenes.stations[:, None] == scenes.stations
metric = unfold.metrics.Linear(same_station * (toward_target @ toward_target.conj().mT))

solution = unfold.solve(scenes, metric=metric)
gain, most = -solution.sensing_cost, -unfold.certify(scenes, solution.beamformer, metric=metric)
radar_alone = -unfold.solve(scenes.replace(min_sinr=None), metric=metric).sensing_cost
watts = np.sum(np.abs(solution.beamformer.reshape(len(scenes), ACCESS_POINTS, -1)) ** 2, axis=2)

print(f"{len(scenes)} drops whose floors can be met")
print(f"Lowest SINR: {10 * np.log10(solution.sinr.min()):.2f} dB")
print(f"Fullest access point: {watts.max():.3f} W of {WATTS} W")
print(f"Gain toward the target, over that without floors: median {np.median(gain / radar_alone):.1%}")
print(f"Gain over the most that is possible, as proven: least {np.min(gain / most):.1%}")
