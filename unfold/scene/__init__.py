"""What goes in and what comes out: `Scene` and its table of fields, the generator, and `Solution`."""

from unfold.scene.scene import Scene

__all__ = ["Scene"]
