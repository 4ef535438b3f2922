"""Answers without sampling: diagonalization, free fermions, purification."""
