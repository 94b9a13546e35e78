"""SCA, L-BFGS, and the metrics of a given beamformer."""
