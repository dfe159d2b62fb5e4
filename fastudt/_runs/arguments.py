"""The options of `run` and `summary`, as people type them."""

import argparse
import re
from pathlib import Path

import numpy as np

from ..hubbard._measure.scheme import NAMES
from ..qmc._moves.trajectory import INTEGRATORS
from ..qmc._setup import METHODS, TEMPERING
from .hamiltonians import add_model_options, setting
from .lattice_options import LATTICE_HELP, add_lattice_options
from .model_options import add_interaction_options, couplings, numbers


def count(text: str) -> int:
    """1e4 is a count too."""
    if re.fullmatch(r"\s*[-+]?[\d_]+\s*", text):
        return int(text)
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def counts(text: str) -> int | list[int]:
    return [count(word) for word in text.split(",")] if "," in text else count(text)


def joined_negatives(words: list[str]) -> list[str]:
    """argparse takes -1e-1 and -4,0 for options."""
    result: list[str] = []
    for word in words:
        if (
            re.match(r"-(\.?\d|pi)", word)
            and result
            and re.fullmatch(r"--?[A-Za-z][\w-]*", result[-1])
        ):
            result[-1] += f"={word}"
        else:
            result.append(word)
    return result


def add_run_options(run: argparse.ArgumentParser) -> None:
    """Those that a run file holds have no default here, so that --resume can fill them in."""
    add = run.add_argument
    add("lattice", nargs="?", help=LATTICE_HELP)
    add("--u", "-U", type=couplings, help="the interaction: one number, or one a site, as 0,6,0")
    add("--beta", type=float, help="the inverse temperature")
    slices = run.add_mutually_exclusive_group().add_argument
    slices("--nt", type=count, help="time slices")
    slices("--dt", type=numbers, help="or the largest time step; several, as 0.2,0.1, extrapolate")
    add("--mu", type=float, help="the chemical potential (default: 0)")
    add("--density", type=float, help="or the density, to which mu is tuned")
    add("--particles", type=counts, help="of each flavour: project onto their ground state")
    add("--method", choices=METHODS, help="(default: hmc; with --model, sweeps if they can)")
    add("--basis", choices=("charge", "spin"), help="(default: that with the milder sign problem)")
    add(
        "--no-offset", dest="offset", action="store_false", default=None, help="keep a real contour"
    )
    add("--seed", type=count, help="(default: 0)")
    add("--length", type=count, help="measured updates of each chain (default: 1000)")
    add("--thermalisation", "--thermalization", type=count, help="updates before those")
    add("--tempering", choices=TEMPERING, help="(default: auto, where the chain would be trapped)")
    add("--error", type=setting, action="append", help="go on until it is reached, as energy=0.01")
    add("--integrator", choices=INTEGRATORS, help="of HMC (default: omelyan)")
    add("--fields-every", type=count, help="updates between stored fields; 0 stores none")
    add("--correlators", help=f"any of {','.join(NAMES)}, or none (default: the first three)")
    add("--correlators-every", type=count, help="updates between time-displaced measurements")
    add("--chains", type=count, help="independent chains, each in its own process (default: 1)")
    add("--threads", type=count, help="of each chain (default: all cores for one chain, else 1)")
    add("--output", "-o", type=Path, default=Path("run.h5"), help="(default: run.h5)")
    add("--resume", action="store_true", help="continue the output file if it exists")
    add("--checkpoint", type=float, default=10.0, help="seconds between them (default: 10)")
    add("--max-time", type=float, default=np.inf, help="seconds after which to stop cleanly")
    add("--quiet", action="store_true", help="show no progress")
    add_model_options(run)
    add_interaction_options(run)
    add_lattice_options(run)


def add_report_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", type=Path, help="an image file to write")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument("--export", type=Path, help="a folder for the correlators, as text")
