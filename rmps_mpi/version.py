__version__ = "3.0.0"

PAPER = (
    "S. Garnerone and T. R. de Oliveira, Generalized quantum microcanonical ensemble from random"
    " matrix product states"
)
