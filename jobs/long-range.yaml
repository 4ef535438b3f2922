# An Ising chain whose couplings fall as 1/r^1.5, as in a string of trapped ions.
model: {name: ising, sites: 30, decay: 1.5, J: 1, g: 1}
ensemble: {beta: 0.5}
