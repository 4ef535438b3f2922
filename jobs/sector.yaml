# The microcanonical ensemble at a fixed energy and a fixed magnetization.
model: {name: xxz, sites: 32, Jxy: -1, Jz: -0.5}
ensemble: {u: -0.15, total_sz: [0, 4]}
sampling: {realizations: 32}
