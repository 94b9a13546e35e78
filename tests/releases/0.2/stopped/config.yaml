seed: 0
output_dir: stopped
resume: false
overwrite: false
initial_weights: null
data:
  file: null
  validation_share: 0.2
  split_block: 1
  validation_file: null
  power_limit: total
  sensing_streams: null
  scenes: 128
  validation_scenes: 32
  validation_seed: 1
  batch_size: 8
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
    crowded_sensing:
      share: 5
      users: [6, 12]
      targets: [2, 2]
      arrays:
      - [4, 4, 5, 4]
      angles: [paper, narrow]
      power: [0.003, 0.03]
      comm_weight: [0.1, 0.5]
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
      share: 7
      arrays:
      - [4, 4, 5, 4]
      - [4, 4, 5, 4]
      - [4, 2, 4, 4]
      - [6, 5, 4, 3]
      - [8, 8, 8, 8]
      comm_weight: [0.05, 1.0]
      users: [2, 6]
      targets: [1, 3]
      angles: [sector]
      rician_factor: [3, 1000]
      draw:
        users_near_targets: true
        user_azimuth_range: [-0.15, 0.15]
        user_zenith_range: [-0.15, 0.15]
        path_loss_db: [-15, 5]
    near_targets_scattered:
      share: 8
      users: [3, 6]
      targets: [1, 3]
      arrays:
      - [4, 4, 5, 4]
      angles: [sector]
      power: [0.003, 0.03]
      comm_weight: [0.1, 0.6]
      rician_factor: [4, 30]
      draw: {users_near_targets: true}
    per_antenna:
      share: 4
      arrays:
      - [4, 2, 4, 4]
      - [4, 4, 5, 4]
      - [4, 4, 5, 4]
      - [6, 4, 4, 4]
      power_limit: per_antenna
      power: [0.0003, 30]
      draw:
        path_loss_db: [-10, 10]
    per_antenna_crowded:
      share: 11
      users: [6, 9]
      targets: [1, 3]
      arrays:
      - [4, 2, 4, 4]
      - [4, 2, 5, 4]
      - [3, 3, 4, 4]
      power_limit: per_antenna
      power: [0.3, 30]
      comm_weight: [0.05, 1.0]
    warm_start:
      share: 3
      start_error: [0.001, 0.3]
      draw:
        path_loss_db: [-20, 10]
    weighted:
      share: 6
      users: [2, 8]
      weights_db: 20
    other_arrays:
      share: 3
      arrays:
      - [4, 4, 5, 4]
      - [6, 4, 4, 4]
      - [8, 2, 4, 5]
      spacing: [0.35, 1.0]
      scatter: 0.5
    near_field:
      targets: [1, 3]
      arrays:
      - [33, 1, 33, 1]
      - [65, 1, 65, 1]
      - [65, 1, 65, 1]
      - [96, 1, 64, 1]
      angles: [sector]
      spacing: [0.5, 1.0]
      power: [0.01, 1]
      rician_factor: [3, 1000]
      draw:
        wavelength: 1
        known_zenith: true
        zenith_range: [1.5708, 1.5708]
        user_zenith_range: [1.5708, 1.5708]
        distance_range: [200, 1500]
        distance_weight: 0.0001
        angle_weight: 10000.0
        reflection_weight: 0
        reflection_scale: 1
      share: 2
    floors:
      share: 14
      users: [2, 8]
      targets: [1, 3]
      headroom: [1.5, 60]
      draw: {comm_weight: 0}
    floors_tight:
      share: 3
      users: [2, 10]
      targets: [1, 3]
      headroom: [1.003, 1.6]
      draw: {comm_weight: 0}
    floors_uneven:
      share: 4
      users: [3, 8]
      headroom: [1.02, 10]
      floors_db: 18
      floored_share: 0.8
      draw: {comm_weight: 0}
    floors_few_users:
      share: 4
      users: [1, 3]
      targets: [2, 4]
      headroom: [1.2, 20]
      draw: {comm_weight: 0}
    floors_lines:
      share: 5
      users: [2, 12]
      targets: [1, 2]
      arrays:
      - [16, 1, 20, 1]
      - [16, 1, 20, 1]
      - [16, 1, 16, 1]
      - [32, 1, 16, 1]
      angles: [sector]
      power: [0.1, 3]
      headroom: [1.1, 200]
      draw: {comm_weight: 0, known_zenith: true, reflection_weight: 0}
    floors_near_field:
      targets: [1, 3]
      arrays:
      - [33, 1, 33, 1]
      - [65, 1, 65, 1]
      - [65, 1, 65, 1]
      - [96, 1, 64, 1]
      angles: [sector]
      spacing: [0.5, 1.0]
      power: [0.01, 1]
      rician_factor: [3, 1000]
      draw:
        wavelength: 1
        known_zenith: true
        zenith_range: [1.5708, 1.5708]
        user_zenith_range: [1.5708, 1.5708]
        distance_range: [200, 1500]
        distance_weight: 0.0001
        angle_weight: 10000.0
        reflection_weight: 0
        reflection_scale: 1
      share: 7
      users: [2, 6]
      headroom: [1.5, 200]
      comm_weight: [1.0e-09, 1.0e-06]
    floors_with_rate:
      share: 5
      users: [3, 12]
      targets: [1, 3]
      headroom: [1.2, 30]
    floors_physical:
      share: 4
      users: [2, 6]
      angles: [sector]
      power: [1, 40]
      rician_factor: [0.1, 100]
      headroom: [1.2, 12]
      draw:
        comm_noise: 4.0e-13
        radar_noise: 4.0e-13
        reflection_scale: 5.0e-08
        path_loss_db: [70, 155]
    floors_warm_start:
      share: 2
      headroom: [1.2, 30]
      start_error: [0.001, 0.3]
      draw: {comm_weight: 0}
    ceiling:
      share: 5
      users: [2, 8]
      targets: [1, 3]
      ceiling: [1.02, 2]
      draw: {sensing_weight: 0}
    ceiling_with_floors:
      share: 4
      users: [2, 8]
      targets: [1, 3]
      headroom: [1.5, 20]
      ceiling: [1.02, 2]
      draw: {sensing_weight: 0}
trainer: {max_steps: 10, accelerator: cpu, devices: 1, num_nodes: 1, strategy: auto,
  gradient_clip_val: 1.0, log_every_n_steps: 10, enable_progress_bar: true, validate_every: 5,
  threads: 1}
optimizer:
  constants_rate: 0.03
  rate: 0.008
  warmup_share: 0.1
  betas: [0.9, 0.99]
teacher: {sca_iterations: 50, tolerance: 0.0001, max_iterations: 300, search_rounds: 1}
model:
  layers: 2
  layer: {_target_: unfold.nn.StructureLayer, controller_width: 4, gate_width: 4,
    choice_width: 4, constraint_width: 4}
loss: {_target_: unfold.training.losses.gap, needs_teacher: true}
