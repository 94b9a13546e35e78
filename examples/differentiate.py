"""Differentiate through the shipped network: how much does each user's channel strength matter?"""

import torch

import unfold
from unfold.nn import Network, make_problem

scenes = unfold.draw_scenes(1, seed=0, path_loss_db=(0, 20))

boost_db = torch.zeros(scenes.users, dtype=torch.float64, requires_grad=True)
problem = make_problem(scenes, channels=torch.tensor(scenes.channels) * 10 ** (boost_db / 20))
trajectory = Network.load()(problem)
(slopes,) = torch.autograd.grad(trajectory.objective.sum(), boost_db)

rates = unfold.evaluate(scenes, problem.to_beamformer(trajectory.beams).detach()).rates[0]
for user, (rate, slope) in enumerate(zip(rates, slopes.tolist(), strict=True)):
    print(f"user {user}: {rate:.2f} nats; one dB more channel gain raises the objective by {slope:.4f}")
