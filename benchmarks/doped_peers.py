"""block2 and TeNPy cool a state of the Hubbard cylinder of four legs by exp(-2H), at U = 8.

Both keep both charges, and have loose tolerances. A short first step opens the bonds, and `steps`
of TDVP follow. Each returns its seconds, less those for the model, and its energy.
"""

import common  # noqa: F401  # isort: skip

import tempfile
import time
import warnings


def block2(start, chi, steps):
    """In single precision, by two-site TDVP."""
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    sites, up, down = len(start), start.count("u"), start.count("d")
    bonds = [(i, i - i % 4 + (i + 1) % 4) for i in range(sites)]
    bonds += [(i, i + 4) for i in range(sites - 4)]
    with tempfile.TemporaryDirectory() as scratch:
        kind = SymmetryTypes.SZ | SymmetryTypes.SP
        driver = DMRGDriver(scratch=scratch, symm_type=kind, n_threads=1, stack_mem=4 << 30)
        driver.initialize_system(n_sites=sites, n_elec=up + down, spin=up - down)
        terms = driver.expr_builder()
        for i, j in bonds:
            terms.add_term("cd", [i, j, j, i], -1.0).add_term("CD", [i, j, j, i], -1.0)
        for i in range(sites):
            terms.add_term("cdCD", [i] * 4, 8.0)
        mpo = driver.get_mpo(terms.finalize(), iprint=0)
        occupations = start.replace("u", "a").replace("d", "b")
        state = driver.get_mps_from_csf_coefficients([occupations], [1.0], tag="start", iprint=0)
        options = {"bond_dims": [chi], "normalize_mps": True, "hermitian": True}
        options |= {"krylov_conv_thrd": 1e-3, "n_sub_sweeps": 1}
        begun = time.perf_counter()
        for method, tau, count in (("rk4", 0.1, 2), ("tdvp", 1.9, steps)):
            options |= {"te_type": method, "n_steps": count, "final_mps_tag": method}
            state = driver.td_dmrg(mpo, state, delta_t=tau / count, **options)
        return time.perf_counter() - begun, float(driver.expectation(state, mpo, state))


def tenpy(start, chi, steps):
    """By TDVP on two sites, but for the last two steps, which take one."""
    from tenpy.algorithms.tdvp import SingleSiteTDVPEngine, TwoSiteTDVPEngine
    from tenpy.models.hubbard import FermiHubbardModel
    from tenpy.networks.mps import MPS

    warnings.simplefilter("ignore")
    length = len(start) // 4
    lattice = {"lattice": "Square", "Lx": length, "Ly": 4, "bc_y": "cylinder", "bc_MPS": "finite"}
    model = FermiHubbardModel(lattice | {"t": 1, "U": 8})
    levels = [{"u": "up", "d": "down", "0": "empty"}[one] for one in start]
    state = MPS.from_product_state(model.lat.mps_sites(), levels, unit_cell_width=length)
    truncation, taus = {"chi_max": chi, "svd_min": 1e-6}, [0.18, *[1.8 / steps] * steps]
    begun = time.perf_counter()
    opening = model.H_MPO.make_U(-0.02, "II")
    opening.apply(state, {"compression_method": "SVD", "trunc_params": dict(truncation)})
    state.canonical_form()
    for kind, own in ((TwoSiteTDVPEngine, taus[:-2]), (SingleSiteTDVPEngine, taus[-2:])):
        options = {"trunc_params": dict(truncation), "lanczos_params": {"P_tol": 1e-6}}
        options |= {"preserve_norm": True, "max_trunc_err": None, "max_dt": None}
        engine = kind(state, model, options)
        for tau in own:
            engine.evolve(1, -1j * tau)
    spent = time.perf_counter() - begun
    state.canonical_form()
    return spent, float(model.H_MPO.expectation_value(state).real)
