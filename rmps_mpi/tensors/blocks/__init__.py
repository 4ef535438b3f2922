"""Block-sparse MPS and MPOs, for conserved U(1) charges. Each holds one state, and no batch.

A charge is one integer, and charges add. Several U(1) charges are the digits of that integer, in a
base so large that they never carry over.
"""
