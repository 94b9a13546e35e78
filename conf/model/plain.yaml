# Algorithm 1's step with a learned λ, and nothing else.
layers: 12
layer:
  _target_: unfold.nn.StructureLayer
  step_size: 20.0 # without the structure λ must reach several hundred
  structure: 0
  relief: 0
  momentum: 0
  rotation: 0
  controller_width: 0
  gate_width: 0
  choice_width: 0
  constraint_width: 0
  row_corrections: 0
  general_width: 0
