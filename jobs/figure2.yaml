# The paper's figure 2: its recipe, step by step. The paper names no model; we take the Ising chain.
model: {name: ising, sites: 50, J: 1, g: 1, h: 0}
ensemble: {energy: -20, iterations: 100}
sampling: {method: paper, chi: 32, dtype: complex64, realizations: 1000}
