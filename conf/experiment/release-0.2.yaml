# @package _global_
# Makes checkpoints/network-0.2.safetensors, whose layers for the paper's problem the shipped network keeps.
initial_weights: shipped-0.1
data:
  scenes: 57344
  validation_scenes: 4096
model:
  layer:
    gated_layers: 6
    general_width: 0
    skip_absent: 0
loss:
  scale: 3.0e-4
  all_layers: 0.3
optimizer:
  rate: 0.005
teacher:
  search_rounds: 2
trainer:
  max_steps: 8000
  validate_every: 1000
