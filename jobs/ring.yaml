# A ring. The seam doubles what crosses each cut, so it needs a larger chi than an open chain.
model: {name: heisenberg, sites: 32, boundary: periodic, J: -1, h: 0.3}
ensemble: {u: -0.15}
sampling: {realizations: 12}
