"""Where the configs and the shipped weights are: inside the package in a wheel, beside it in a checkout."""

from unfold.files.source_code import PACKAGE

_ROOT = PACKAGE if (PACKAGE / "conf").is_dir() else PACKAGE.parent

CONFIGS = _ROOT / "conf"
SHIPPED_WEIGHTS = _ROOT / "checkpoints" / "network.safetensors"
