seed: 0
output_dir: stopped
resume: false
overwrite: false
initial_weights: null
data:
  file: null
  validation_share: 0.2
  scenes: 256
  validation_scenes: 64
  validation_seed: 1
  batch_size: 16
  cache: data/labels
  kinds:
    general: {share: 18}
    paper:
      share: 14
      users: [2, 6]
      targets: [2, 2]
      arrays:
      - [4, 4, 5, 4]
      angles: [paper, narrow]
      comm_weight: [0.05, 1.0]
    crowded:
      share: 16
      users: [8, 16]
      targets: [1, 3]
      arrays:
      - [4, 4, 5, 4]
      - [4, 4, 5, 4]
      - [4, 4, 4, 4]
      - [4, 3, 4, 4]
      - [4, 2, 4, 4]
      - [8, 4, 5, 4]
      comm_weight: [0.05, 1.0]
    few_users:
      share: 6
      users: [1, 2]
      targets: [2, 6]
      extra_streams: [0, 1]
    sensing_only:
      share: 4
      users: [0, 0]
      targets: [1, 5]
      extra_streams: [0, 2]
    communications_only:
      share: 2
      users: [1, 16]
      draw: {sensing_weight: 0}
    any_weight:
      share: 6
      users: [1, 6]
      comm_weight: [1.0e-07, 100000.0]
    lines:
      share: 4
      arrays:
      - [8, 1, 8, 1]
      - [16, 1, 20, 1]
      - [32, 1, 16, 1]
      - [64, 1, 64, 1]
      angles: [sector]
      draw: {known_zenith: true}
    physical:
      share: 7
      users: [2, 10]
      angles: [sector]
      power: [1, 40]
      draw:
        comm_noise: 4.0e-13
        radar_noise: 4.0e-13
        reflection_scale: 5.0e-08
        path_loss_db: [55, 160]
    line_of_sight:
      share: 9
      users: [2, 10]
      angles: [sector]
      power: [1, 40]
      rician_factor: [0.5, 100]
      draw:
        comm_noise: 4.0e-13
        radar_noise: 4.0e-13
        reflection_scale: 5.0e-08
        path_loss_db: [75, 155]
        user_zenith_range: [1.55, 1.85]
    near_targets:
      share: 4
      users: [1, 6]
      angles: [sector]
      rician_factor: [1, 100]
      draw:
        users_near_targets: true
        user_azimuth_range: [-0.2, 0.2]
        user_zenith_range: [-0.2, 0.2]
        path_loss_db: [-30, 10]
    per_antenna:
      share: 6
      arrays:
      - [4, 2, 4, 4]
      - [4, 4, 5, 4]
      - [4, 4, 5, 4]
      - [6, 4, 4, 4]
      power_limit: per_antenna
      power: [0.0003, 30]
      draw:
        path_loss_db: [-10, 10]
    warm_start:
      share: 4
      start_error: [0.001, 0.3]
      draw:
        path_loss_db: [-20, 10]
trainer: {max_steps: 20, accelerator: cpu, devices: 1, num_nodes: 1, strategy: auto,
  gradient_clip_val: 1.0, log_every_n_steps: 10, enable_progress_bar: true, validate_every: 10,
  threads: 1}
optimizer:
  constants_rate: 0.03
  rate: 0.008
  warmup_share: 0.1
  betas: [0.9, 0.99]
teacher: {sca_iterations: 50, tolerance: 0.0001, max_iterations: 300, search_rounds: 1}
model:
  layers: 4
  layer: {_target_: unfold.nn.StructureLayer}
loss: {_target_: unfold.training.losses.gap, needs_teacher: true}
