# Energy, specific heat, entropy and susceptibility against temperature. `rmps plot` draws all four.
model: {name: heisenberg, sites: 50, J: -1}
ensemble:
  temperature: {from: 0.125, to: 10, count: 30, scale: log}
measure: {observables: [susceptibility]}
