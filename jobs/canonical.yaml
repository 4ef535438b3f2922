# The ferromagnet of figure3.yaml at fixed temperature instead of fixed energy.
model: {name: heisenberg, sites: 50, J: 1, h: [0.15, 0.5, 1]}
ensemble: {beta: [0.25, 0.5, 1]}
sampling: {realizations: 24}
