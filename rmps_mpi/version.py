__version__ = "2.0.0"

PAPER = (
    "S. Garnerone and T. R. de Oliveira, Generalized quantum microcanonical ensemble from random"
    " matrix product states"
)
