"""Sites, lattices, terms and observables, turned into MPOs."""
