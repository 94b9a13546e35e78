# @package _global_
# The beam pattern of Liu et al. (IEEE TSP, 2020): three beams of 10° from a line of 10 antennas at 0.1 W each.
defaults:
  - override /data: pattern
metric:
  _target_: unfold.metrics.PatternMatch
  azimuth: { _target_: numpy.linspace, start: -1.5707963267948966, stop: 1.5707963267948966, num: 1801 }
  desired: { _target_: numpy.repeat, a: [0, 1, 0, 1, 0, 1, 0], repeats: [450, 101, 299, 101, 299, 101, 450] }
  cross_weight: 1.0
data:
  scenes: 2048
  validation_scenes: 256
  batch_size: 32
loss:
  floor: 0.0
  guidance: 0.0
trainer:
  max_steps: 300
