# The chance that a fire fails a protected steel beam, from 120 runs of its differential equation. See server.py.
name: Steel beam in a fire
limit_state:
  umbridge: http://127.0.0.1:4242
  model: beam
  config: {section_factor: 150}  # heated area over volume, 1/m
variables:  # in the order of the model's input
  rise: {distribution: norm, mean: 800, std: 60}  # of the gas at its hottest, K
  minutes: {distribution: gumbel_r, mean: 20, std: 4}  # until then
  conductance: {distribution: lognorm, mean: 6, std: 0.9}  # of the insulation, W/(m² K)
  critical: {distribution: norm, mean: 600, std: 25}  # °C
evaluations: 120
seed: 1
