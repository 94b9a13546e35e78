"""The unfolded network, layer for layer as in `unfold.nn`."""
