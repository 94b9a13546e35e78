# The scenes for metric._target_: 16 antennas, floors, and the sensing cost as the objective.
kinds:
  floors: &floors
    share: 4
    users: [2, 6]
    targets: [1, 3]
    arrays: [[4, 4, 5, 4]]
    angles: [sector]
    power: [0.01, 0.01]
    headroom: [1.2, 30]
    draw: { comm_weight: 0, path_loss_db: [-15, 5] }
  amplifiers:
    <<: *floors
    share: 1
    stations: [each]
  estimated:
    <<: *floors
    share: 1
    nmse: [1.0e-3, 0.03]
