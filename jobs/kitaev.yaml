# Kitaev's honeycomb model: the spins release their entropy in two steps, and the fluxes order last.
model: {name: kitaev, length: 4, legs: 3, boundary: cylinder}
ensemble:
  temperature: {from: 3, to: 0.004, count: 24, scale: log}
sampling: {chi: 32, realizations: 32, rounds: 4}
measure:
  local:  # the flux through each hexagon
    flux: [{operators: z y x z y x, at: [[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 1, 1], [1, 0, 1], [0, 0, 1]]}]
