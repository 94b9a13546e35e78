layers: 12
layer:
  # Options (see unfold/model/architecture.py) are added like +model.layer.gate_width=32.
  _target_: unfold.nn.StructureLayer
