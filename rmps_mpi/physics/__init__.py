"""Spin chains: models, their spectra, the energy filter, observables and exact solutions."""
