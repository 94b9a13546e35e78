# @package _global_
# Makes checkpoints/network.safetensors. All its scenes go through the general layers, so the parts for the
# paper's problem get no gradient, and stay those of experiment=release-0.2.
defaults:
  - override /data: general
initial_weights: shipped-0.2
data:
  scenes: 9216
  validation_scenes: 896
  batch_size: 24
model:
  layer:
    general_layers: 32
    high_snr_db: 45
loss:
  scale: 3.0e-4
  floor: -1.0e-4
  all_layers: 3.0
  guidance: 0.0
optimizer:
  warmup_share: 0.03
trainer:
  max_steps: 1200
  validate_every: 300
