"""Numbers that the PyTorch modules and the kernels share. Trained weights depend on them."""

TINY = 1e-280
"""Added to a divisor that may be exactly zero."""

SINGULAR_PIVOT = 1e-12
"""F is singular if, scaled to a unit diagonal, some unknown's pivot when taken last is below this,"""
SINGULAR_ANGLE = 1e-20
"""or if an angle's diagonal entry is at most this times |α|² times that of Re α,"""
SINGULAR_ENTRY = 1e-80
"""or if a diagonal entry is so small that F⁻² could overflow."""

RIDGE = 1e-14
"""Relative, on the diagonal of HᴴH: keeps it invertible when strong users share a channel."""

BLOCKED_GAIN = 1e-100
"""A user with ‖h‖² below this has no direction to start from."""
PARALLEL = 1 - 1e-9
"""Of two users with this squared cosine or more, the start serves only the stronger, or else the first.

Serving both is a saddle point, and a network that treats users alike could not leave it."""
LEFT_OUT_NORM = 0.3
"""Of the sensing column that stands in for a user whom the start does not serve, against the others."""
NULLING_ROUNDS = 30
"""Scaling the rows fills the nulls, so a per-antenna start restores them and scales again, this often."""
FAINT_POWER = 1e-6
"""A column of a given start with less than this share of the power is topped up by as much."""
DARK_POWER = 1e-12
"""A target that gets less than this from the start has no useful gradient,"""
DARK_LEAN = 0.03
"""so every column then leans toward it by this much."""

MET = 1e-10
"""A floor or ceiling that is missed by less than this share is met."""
FLOOR_MARGIN = 1e-11
"""The restoration aims above a floor by this share,"""
FLOOR_ROUNDING = 4e-15
"""and by this times ‖h‖ more, since a strong channel magnifies the beams' rounding."""
SLACK_RANGE = 1e30
"""SINR/γ and C/crlb are kept within this factor of 1, so that their logarithms are finite."""
BALANCED = 1e-11
"""The balancing ends when the users' SINR/γ agree to this share,"""
BALANCING_ROUNDS = 60
"""or after this many rounds."""
PLAIN_BALANCING_ROUNDS = 2
"""Of q ← E·q at first, which brings powers that are decades apart near their place."""
FIRST_CEILING_MULTIPLIER = 0.5
FITTING_RIDGE = 1e-13
"""Relative, where multipliers are fitted to a point: the normals of tight floors are almost dependent."""
FITTING_ROUNDS = 12

FAR_GAIN = 1e-2
"""A network's answer is far from stationary if one more step predicts this gain, in the unit of the gap."""
FAR_ROW_GAIN = 3e-4
"""The same under the per-antenna limit, where at high SNR one step shows less of what is left to gain."""
FAR_CONSTRAINED_GAIN = 4e-4
"""The same under floors or a ceiling, where the exact solver then takes over. Their valleys are flatter."""

STRONG_USER, FAR_STRONG_RESIDUAL = 1e4, 5e-3
"""Where a user with a floor and a weight has this SNR, a residual above this is far from stationary too.

Such a user can rest at its floor on a plateau, where one step gains nothing and many gain several percent."""

EARLY_GAIN = 3e-4
"""With `early_stop`, a scene's layers end once μ·‖r‖² is below this, in the unit of the gap."""
EARLY_CONSTRAINED_GAIN = 2e-4
"""The same under constraints, with the best restored point's distance from the Lagrangian added."""

FIRST_BONUS = -0.8
"""In nats, of a user before training: about what the others would make of its power."""
CHOICE_SETS = 3
"""The search for whom to serve keeps this many sets of users at each step."""
SAME_VALUE = 1e-9
"""Sets whose values are this close, in nats, are one set reached in two orders."""
LEAST_INDEPENDENCE = 1e-12
"""Under 1 − ρ for two users' overlap ρ."""

LONGEST_ROW_STEP = 0.3
"""Of a layer under the per-antenna limit: the rows' corrections cannot mend a longer one."""
ROW_FLOOR = 1e-12
"""Under a row's power, against its limit."""

CONTROLS = ("step_size", "structure", "relief", "momentum", "rotation")
CONSTRAINT_CONTROLS = {
    "step_size": 1.8,
    "structure": 1.0,
    "relief": 1.0,
    "momentum": 0.5,
    "rotation": 0.05,
    "retention": 1.0,
    "ridge": 1e-3,
    "first_pull": 1.0,
    "second_pull": 1.0,
    "ceiling_aim": 0.3,
}
"""Those of a layer under floors or a ceiling, with their scales."""
CONSTRAINT_MOMENTUM = 0.4
"""Of such a layer before training."""
ACTIVE_SET_ROUNDS = 3
CONTROL_BOUND = 4.0
GATE_BOUND = 3.0
ROTATION_FLOOR = 1e-9

SQUARE_FLOOR = 1e-14
"""Under the squared norms among the features, so that rounding noise does not steer a converged scene."""
PROMISE_FLOOR = 1e-8
"""Likewise, under the gain that a step promised."""
SHARE_FLOOR = 1e-10
"""Likewise, under a column's share of the power."""
OVERLAP_MARGIN = 0.02
"""ρ/√(1 − ρ + margin) stands in for −ln(1 − ρ), the rate that an overlap ρ between two users costs."""

# Each feature's usual centre and spread. The small networks see (feature − centre) / spread.
SCENE_FEATURES = {
    "sensing_share": (0.5, 0.5),
    "mean_rate": (1.5, 1.0),
    "load": (6.0, 6.0),
    "residual": (-8.0, 10.0),
    "per_antenna": (0.0, 1.0),
    "mean_price": (0.5, 0.4),
    "step": (-12.0, 10.0),
    "residual_change": (0.0, 3.0),
    "residual_along_step": (0.0, 0.7),
    "last_residual_along_step": (0.5, 0.5),
    "curvature": (1.0, 3.0),
    "promise": (-12.0, 8.0),
    "promise_kept": (0.5, 1.5),
}
SHARED_FEATURES = 5
"""The gate sees this many of the scene's features too, the first ones, after its own."""
COLUMN_FEATURES = {
    "power_share": (-1.0, 4.0),
    "rate": (1.5, 1.2),
    "excess_rate": (0.0, 1.0),
    "radial_residual": (0.0, 1.0),
    "alignment": (0.5, 0.4),
    "channel_gain": (8.0, 8.0),
    "rate_for_power": (1.5, 2.0),
    "interference": (1.0, 3.0),
    "leakage": (0.5, 1.5),
    "sensing_for_power": (0.5, 1.0),
    "dependence": (0.5, 1.5),
    "gain_if_dropped": (-0.3, 0.5),
    "lead_if_dropped": (-0.3, 0.5),
}
CONSTRAINT_FEATURES = SCENE_FEATURES | {
    "multiplier_growth": (0.7, 1.0),
    "headroom": (2.0, 4.0),
    "worst_miss": (-10.0, 6.0),
    "mean_slack": (0.2, 0.5),
    "complementarity": (-11.0, 6.0),
    "multiplier_sum": (-2.0, 3.0),
    "ceiling_share": (0.1, 0.3),
    "ceiling_slack": (0.0, 2.0),
    "rate_share": (0.4, 0.5),
}
MISS_FLOOR = 1e-6
"""Under the misses and multipliers among these features."""
HEADROOM_RANGE = (1e-3, 256.0)
"""Of headroom − 1 among them."""
GATE_FEATURES = COLUMN_FEATURES | dict(list(SCENE_FEATURES.items())[:SHARED_FEATURES])

# The general layer, for scenes with deviations, stations or another metric.
GENERAL_CONTROLS = {
    "step_size": 0.62,
    "curvature": 1.0,
    "damping": 1.0,
    "momentum": 0.3,
    "retention": 0.7,
    "first_pull": 1.0,
    "longest_step": 0.25,
    "curvature_memory": 4.0,
}
"""With their scales."""
GENERAL_MOMENTUM = 0.4
"""Before training."""
GENERAL_FEATURES = {
    "residual": (-8.0, 8.0),
    "step": (-10.0, 6.0),
    "residual_along_step": (0.0, 0.7),
    "predicted_gain": (-10.0, 6.0),
    "gain_left": (0.0, 1.0),
    "curvature": (0.5, 1.5),
    "missing_curvature": (0.0, 1.5),
    "worst_miss": (-10.0, 6.0),
    "floor_multipliers": (-4.0, 5.0),
    "power_multipliers": (0.5, 0.5),
    "headroom": (3.0, 4.0),
    "rate_share": (0.1, 0.4),
    "stations": (2.0, 2.0),
}
GENERAL_RIDGE = 1e-3
"""Relative, on the diagonal of the constraints' couplings."""
FAR_GENERAL_GAIN = 1e-3
"""L-BFGS takes over where one more step would gain this, in the unit of the gap."""
CONVERGED_GAIN = 5e-5
"""A scene's general layers end once a step's predicted gain is below this, in the unit of the gap."""
EARLY_GENERAL_GAIN = 4e-4
"""The same with `early_stop`."""
LEAST_SLOPE = 1e-4
"""The floor under another metric's ‖Q·W‖, as a share of its value when all directions get equal power."""
LEAST_DIAGONAL = 3e-4
"""Of the general layer's matrix M, for where no power limit binds."""
CEILING_MARGIN = 1e-5
"""How far under its ceiling the general layer aims at least, in units of ‖Q·W‖."""
NEARLY_FULL = 1e-4
"""A station that stays below its limit by less than this share uses it in full."""
FULL_POWER_PASSES = 4
"""Restoring the floors takes power away, and filling it up breaks them a little. So the two alternate."""
UNBOUNDED = -1e30
"""The lower bound of an equality's multiplier."""
LARGEST_COST = 1e140
"""A metric's cost or gradient beyond this is no more usable than NaN, since its square would overflow."""
PERRON_ROUNDS = 30
"""The most iterations toward the powers that balance the users, for given receivers."""
STATION_ROUNDS = 1000
"""The most rounds of the balancing with stations or deviations."""
BRACKET = 1e-7
"""That balancing ends when its two bounds on the headroom agree to this share,"""
ENOUGH_HEADROOM = 1.5
"""or, for a start, when the upper one exceeds 1 by at most this many times what the lower one does."""
