# The scenes of the general layers: real cells in watts, channel error, stations and gains.
# A kind sets only what differs from the defaults in unfold/training/mix.py.
kinds:
  micro_cell: &cell
    share: 20
    users: [4, 8]
    targets: [1, 3]
    arrays: [[8, 4, 8, 4], [8, 4, 8, 4], [8, 4, 8, 4], [8, 8, 8, 8], [8, 2, 8, 4]]
    angles: [sector]
    power: [0.03, 0.3]
    snapshots: [168, 168]
    reflections_db: 20
    stations: [1]
    least_headroom: [1.1, 3]
    draw: &micro
      cell: micro
      path_loss_db: [100, 108]
      user_distance_range: [25, 110]
      user_azimuth_range: [-0.9, 0.9]
      azimuth_range: [-1, 1]
      zenith_range: [1.4, 1.75]
      comm_noise: 7.2e-15
      radar_noise: 7.2e-15
      reflection_scale: 4.0e-6
      reflection_weight: 0
      comm_weight: 0
      min_sinr: 10
  macro_cell:
    <<: *cell
    share: 9
    draw: &macro
      <<: *micro
      cell: macro
      path_loss_db: [96, 104]
      user_distance_range: [70, 310]
  high_floors:
    <<: *cell
    share: 6
    arrays: [[8, 4, 8, 4], [4, 4, 5, 4]]
    headroom: [1.2, 10]
    least_headroom: null
    draw: { <<: *micro, path_loss_db: [80, 125], reflection_weight: 1 }
  uneven_floors:
    <<: *cell
    share: 4
    headroom: [1.5, 300]
    least_headroom: null
    floors_db: 18
    floored_share: 0.85
    weights_db: 10
  lines:
    share: 4
    users: [2, 10]
    targets: [1, 2]
    arrays: [[16, 1, 20, 1], [32, 1, 16, 1]]
    angles: [sector]
    power: [1, 100]
    stations: [1]
    headroom: [1.2, 1000]
    draw: { comm_weight: 0, known_zenith: true, reflection_weight: 0 }
  near_field:
    share: 3
    users: [2, 6]
    targets: [1, 3]
    arrays: [[33, 1, 33, 1], [65, 1, 65, 1]]
    angles: [sector]
    spacing: [0.5, 1.0]
    power: [0.3, 30]
    rician_factor: [3, 1000]
    stations: [1]
    headroom: [1.5, 1000]
    draw:
      wavelength: 1
      known_zenith: true
      zenith_range: [1.5708, 1.5708]
      user_zenith_range: [1.5708, 1.5708]
      distance_range: [200, 1500]
      distance_weight: 1.0e-4
      angle_weight: 1.0e+4
      reflection_weight: 0
      reflection_scale: 1
      comm_weight: 0
  micro_groups: &groups
    <<: *cell
    share: 5
    users: [4, 6]
    arrays: [[8, 4, 8, 4]]
    draw: &micro_group { <<: *micro, subcarriers: [12, 88000], group: 12 }
  macro_groups:
    <<: *groups
    share: 4
    draw: { <<: *macro, subcarriers: [12, 44000], group: 12 }
  groups_with_amplifiers:
    <<: *groups
    share: 4
    stations: [each]
    nmse: [3.0e-3, 0.02]
  amplifiers: &amplifiers
    share: 5
    users: [2, 6]
    targets: [1, 3]
    extra_streams: [0, 1]
    arrays: [[4, 4, 5, 4], [4, 4, 5, 4], [4, 2, 4, 4]]
    angles: [sector]
    power: [0.003, 0.1]
    stations: [each]
    headroom: [1.1, 30]
    draw: { comm_weight: 0 }
  panels:
    <<: *amplifiers
    share: 4
    arrays: [[4, 4, 5, 4], [4, 4, 5, 4], [6, 4, 4, 4]]
    stations: [2, 4, 4]
    shares_db: 6
    headroom: [1.03, 10]
    draw: { comm_weight: 0, path_loss_db: [-10, 10] }
  cell_free: &cell_free
    share: 5
    users: [5, 8]
    targets: [1, 1]
    arrays: [[4, 1, 4, 1]]
    angles: [paper]
    power: [1, 3]
    gain: of_stations
    least_headroom: [1.1, 3]
    draw: &access_points
      access_points: 8
      square_side: 300
      path_loss_db: [110, 118]
      comm_noise: 4.0e-13
      radar_noise: 4.0e-13
      comm_weight: 0
      min_sinr: 10
  two_access_points:
    <<: *cell_free
    share: 3
    users: [3, 6]
    arrays: [[16, 1, 16, 1]]
    draw: { <<: *access_points, access_points: 2, square_side: 100, path_loss_db: [110, 140] }
  gain:
    <<: *amplifiers
    share: 3
    extra_streams: [0, 0]
    power: [0.003, 3]
    stations: [1, 1, each]
    gain: coherent
  with_rate:
    <<: *amplifiers
    share: 6
    users: [2, 8]
    power: [0.003, 10]
    stations: [1, 4, each]
    nmse: [1.0e-5, 0.03]
    headroom: [1.2, 100]
    floored_share: 0.7
    draw: { path_loss_db: [-10, 10] }
  without_floors:
    <<: *amplifiers
    share: 3
    power: [0.003, 1]
    stations: [2, 4, each]
    headroom: null
    draw: { path_loss_db: [-10, 10] }
  groups_with_rate:
    <<: *groups
    share: 3
    arrays: [[8, 2, 8, 4]]
    draw: { <<: *micro_group, comm_weight: 1, sensing_weight: 1.0e+4 }
  ceiling:
    <<: *amplifiers
    share: 3
    stations: [1, 4, each]
    headroom: [1.5, 30]
    ceiling: [1.03, 2]
    draw: { sensing_weight: 0 }
  warm_start:
    <<: *cell
    share: 2
    start_error: [1.0e-3, 0.3]
  warm_amplifiers:
    <<: *amplifiers
    share: 1
    start_error: [1.0e-3, 0.3]
