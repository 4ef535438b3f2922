# The frustrated chain at the Majumdar-Ghosh coupling, in a field.
model: {name: j1j2, sites: 50, J1: -1, J2: -0.5, h: 0.2}
ensemble: {u: -0.2}
sampling: {realizations: 12}
