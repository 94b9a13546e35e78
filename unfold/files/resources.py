"""Where the configs and the shipped weights are: inside the package in a wheel, beside it in a checkout."""

from unfold.files.source_code import PACKAGE

_ROOT = PACKAGE if (PACKAGE / "conf").is_dir() else PACKAGE.parent

CONFIGS = _ROOT / "conf"
SHIPPED_WEIGHTS = _ROOT / "checkpoints" / "network.safetensors"
NAMED_WEIGHTS = {
    "shipped": SHIPPED_WEIGHTS,
    "shipped-0.1": SHIPPED_WEIGHTS.with_name("network-0.1.safetensors"),
    "shipped-0.2": SHIPPED_WEIGHTS.with_name("network-0.2.safetensors"),
}
"""What `initial_weights` may name. Each release's weights stay in the package."""
