# The spin-1 antiferromagnet. Sigma stands for 2S, so H = sum [S_i.S_{i+1} - 2h Sz_i].
model: {name: heisenberg, sites: 50, spin: 1, J: -1, h: 0.2}
ensemble: {u: -0.5}
sampling: {realizations: 12}
