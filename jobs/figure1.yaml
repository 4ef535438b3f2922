# The paper's figure 1: the energies of bare RMPS on the transverse-field Ising chain.
model: {name: ising, sites: 10, J: 1, g: 1, h: 0}
ensemble: {iterations: 0}
sampling: {method: paper, chi: [4, 8, 16, 64], realizations: 1000}
