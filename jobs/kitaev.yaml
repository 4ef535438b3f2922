# Kitaev's honeycomb model: the spins release their entropy in two steps, and the fluxes order last.
model: {name: kitaev, length: 6, legs: 2, shift: 1, boundary: cylinder}
ensemble:
  temperature: {from: 3, to: 0.012, count: 20, scale: log}
sampling: {realizations: 32}
measure:
  local:  # the flux through each hexagon
    flux: [{operators: z y x z y x, at: [[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 1, 1], [1, 0, 1], [0, 0, 1]]}]
