"""The largest inputs that are accepted. Each is checked before anything of that size is allocated."""

ANTENNAS = 4096
"""In the transmit array, and in the receive array."""

ANTENNAS_WITH_OWN_LIMIT = 1024
"""Under `power_limit="per_antenna"`, where a step inverts an Nt × Nt matrix."""

STATIONS = 256
ANTENNAS_IN_STATIONS = 1024
"""With several stations, a layer inverts a matrix of up to Nt × Nt, and solves a system of K + S rows."""

DEVIATIONS = 256
"""R, for each user."""

USERS = 256
TARGETS = 64
SENSING_STREAMS = 1024
LAYERS = 1000
THREADS = 1024

UNPACKED_BYTES = 16 * 2**30
"""What is read from one file, at 16 bytes a number; also the channels of a draw and the beams of a result."""

TEXT_BYTES = 2**27
"""A CSV file, which holds one matrix."""

MAT_RESULT_BYTES = 2**31 - 2**10
"""The beamformer of a .mat result: MATLAB reads no variable of 2 GiB, header included, in that format."""

WEIGHTS_BYTES = 2**30

MAGNITUDE = 1e30
"""Powers, noises and weights lie within this factor of 1, so that no square of a product overflows."""

SNR_DB = 200
"""Of one user, ‖h‖²·Pt/σ². Beyond it float64 cannot place a null deep enough."""

EXTENT = 1e12
"""Wavelengths from the origin to an antenna or a target. Beyond it float64 no longer holds a phase."""
