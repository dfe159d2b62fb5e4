"""The whole programs of the manual, built by its own lines, against exact diagonalisation."""

import re
import shutil

import numpy as np
from building import needs, shell
from fock import Fock
from manual import ROOT, blocks
from samples import in_every_share
from scipy.linalg import expm

from fastudt.hubbard import lattices


def assert_agrees(folder, name, exact, largest_errors):
    shutil.copytree(ROOT / "docs/examples" / name, folder, dirs_exist_ok=True)
    *building, program = blocks(f"{name}-hosts.md", "sh")[0].splitlines()
    shell("\n".join(building), folder)
    printed = shell(f"env -i {program}", folder)
    results = re.findall(r"^(\w+) +(\S+) \+- (\S+)$", printed, re.MULTILINE)
    assert [each[0] for each in results] == list(largest_errors)
    for observable, mean, error in results:
        assert abs(float(mean) - exact[observable]) < 4 * float(error), observable
        assert float(error) < largest_errors[observable]


@needs("gfortran", "cmake")
@in_every_share
def test_bss_in_fortran(tmp_path):
    fock = Fock(lattices.chain(4).kappa, 4, 8, 80, -2).interacting()
    halfway = fock.correlator(fock.c[0])[40]
    errors = {"density": 0.003, "double_occupancy": 0.002, "greens": 0.01}
    assert_agrees(tmp_path, "bss", fock.observables() | {"greens": halfway}, errors)


@in_every_share
def test_hmc_in_c(tmp_path):
    kappa, odd = lattices.chain(4, False).kappa, np.zeros((4, 4))
    odd[1, 2] = odd[2, 1] = 1
    fock = Fock(kappa - odd, 2, 2, 20, -0.7)
    fock.hop = expm(0.1 * fock.operator(np.kron(np.eye(2), odd))) @ fock.hop
    errors = {"density": 0.002, "double_occupancy": 0.001}
    assert_agrees(tmp_path, "hmc", fock.interacting().observables(), errors)
