# Rayleigh channels in the setting of Liu et al. (IEEE TSP, 2020), with floors of 12 and of 20 dB.
kinds:
  floors_12dB: &pattern
    users: [2, 2]
    targets: [3, 3]
    arrays: [[10, 1, 10, 1]]
    power: [1, 1]
    stations: [each]
    least_headroom: [1.02, 1.02]
    draw: &draw { comm_noise: 0.01, comm_weight: 0, known_zenith: true, min_sinr: 12dB }
    fields: { azimuth: "-40deg,0deg,40deg", zenith: "90deg,90deg,90deg" }
  floors_20dB:
    <<: *pattern
    draw: { <<: *draw, min_sinr: 20dB }
