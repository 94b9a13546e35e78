defaults:
  - _self_
  - data: mix
  - model: full
  - loss: gap
  - trainer: default
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
output_dir: runs/${now:%Y-%m-%d_%H-%M-%S}
resume: false # continue the run in output_dir, or start one there; without output_dir, the newest of runs/
overwrite: false # replace a run that is already in output_dir
initial_weights: null # shipped, shipped-0.1, shipped-0.2, or a network.safetensors to fine-tune
# null is loss for a loss of your own, or else mean_gap with data.estimation_nmse, or else score.
select_by: null # what picks the weights to keep: score, loss, mean_gap or median_gap

metric: # the sensing metric. Options of a class are added like +metric.worst=true
  _target_: null # a dotted name, such as unfold.metrics.Gain; null is the CRLB. It makes data=metric the default

data: # the group adds the kinds of scene to draw
  file: null # a scene file to train on, in place of drawn scenes
  validation_share: 0.2 # of that file
  split_block: 1 # so many consecutive scenes of it stay on one side, such as the subcarriers of a channel
  validation_file: null # a scene file to validate on, in place of that share or of drawn scenes
  power_limit: total # or per_antenna; for the scenes of both files
  sensing_streams: null # for the scenes of both files; null is max(0, targets - users)
  estimation_nmse: null # such as -10dB: the network gets channels with this error, and is scored on the true ones
  scenes: 12288 # to draw
  validation_scenes: 1024 # to draw, in groups of 32; enough for each kind of problem in the mix
  validation_seed: 1
  batch_size: 64 # scenes of one shape, for each process
  cache: data/labels

trainer: # all but the last two are arguments of Lightning's Trainer
  max_steps: 700
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  gradient_clip_val: 1.0
  log_every_n_steps: 10
  enable_progress_bar: true
  validate_every: 100 # steps; a checkpoint is written as often
  threads: 1 # of PyTorch in each process; the matrices are too small to gain from more

optimizer: # Adam on a one-cycle schedule
  constants_rate: 0.03 # the peak for parameters named "constants"
  general_rate: 0.04 # for the perceptrons of the general layers
  rate: 0.008 # for all others
  neighbour_layers: 5.0 # a general layer's gradient is averaged over about this many to each side; 0 for none
  warmup_share: 0.1
  long_step_penalty: 3.0 # early in a run from scratch, under constraints; only with the built-in layer and losses
  betas: [0.9, 0.99]

teacher: # SCA within a budget, finished by L-BFGS
  sca_iterations: 50
  tolerance: 1.0e-4
  max_iterations: 300 # of L-BFGS
  search_rounds: 1

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${with_home:${output_dir}}
    subdir: ${hydra.job.num}
  help:
    template: |
      Train an unfolded network: unfold train [OVERRIDE ...], or python train.py [OVERRIDE ...]

      Change a setting with trainer.max_steps=400, and add one with +model.layer.gate_width=32.
      Sweep with --multirun seed=0,1,2. Choose from a group with model=plain:

      $APP_CONFIG_GROUPS
      The settings:

      $CONFIG
