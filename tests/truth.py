"""Independent answers: the dense block matrix, free fermions, and arbitrary precision."""

import copy
import functools
import pickle
from types import SimpleNamespace

import flint
import numpy as np
import scipy.linalg


def remembered(function):
    """Every engine and form of the slices asks the same questions."""

    @functools.lru_cache(32)
    def answer(question):
        arguments, keywords = pickle.loads(question)
        return function(*arguments, **keywords)

    return lambda *args, **keywords: copy.deepcopy(answer(pickle.dumps((args, keywords))))


def slices_of(kappa, beta, phi, basis="charge", mu=0.0):
    exponential = scipy.linalg.expm(beta / len(phi) * (kappa + mu * np.eye(len(kappa))))
    return exponential * np.exp((1j if basis == "charge" else 1) * phi)[:, None, :]


def block_matrix(slices):
    nt, nx, _ = slices.shape
    blocks = np.eye(nt * nx, dtype=slices.dtype).reshape(nt, nx, nt, nx)
    for t in range(nt):
        blocks[(t + 1) % nt, :, t] += slices[t] if t == nt - 1 else -slices[t]
    return blocks.reshape(nt * nx, nt * nx)


def logdet(matrix):
    with np.errstate(all="ignore"):  # on ARM, LAPACK leaves flags behind
        sign, log_modulus = np.linalg.slogdet(matrix)
    return log_modulus + np.log(complex(sign))


@remembered
def dense(slices):
    """logdet and the (nt, nt, nx, nx) inverse."""
    nt, nx, _ = slices.shape
    matrix = block_matrix(slices)
    inverse = np.linalg.inv(matrix).reshape(nt, nx, nt, nx).transpose(0, 2, 1, 3)
    return logdet(matrix), inverse


def free(kappa, beta, nt, mu=0.0):
    """logdet, and G(t, 0) and G(0, t) for t > 0, mode by mode."""
    levels, modes = np.linalg.eigh(kappa + mu * np.eye(len(kappa)))
    log_weights = np.logaddexp(0, beta * levels)
    tau = beta / nt * np.arange(nt)[:, None]
    column, row = (
        np.einsum("xk,tk,yk->txy", modes, np.exp(time * levels - log_weights), modes.conj())
        for time in (tau, beta - tau)
    )
    return SimpleNamespace(logdet=log_weights.sum(), column=column, row=-row)


def _to_flint(array):
    return flint.acb_mat([[complex(entry) for entry in row] for row in array])


def _to_numpy(matrix):
    return np.array([[complex(entry) for entry in row] for row in matrix.tolist()])


def _precision(kappa, beta, exponents, mu):
    spread = beta * (abs(np.linalg.eigvalsh(kappa)).max() + abs(mu))
    return flint.ctx.workprec(int(200 + 3.2 * (spread + abs(exponents.real).max(axis=1).sum())))


def _products(kappa, beta, exponents, mu, times):
    (nt, nx), one = exponents.shape, _to_flint(np.eye(len(kappa)))
    exponential = ((_to_flint(kappa) + one * mu) * beta / nt).exp().mid()

    def slice_at(t):
        diagonal = flint.acb_mat(nx, nx)
        for x in range(nx):
            diagonal[x, x] = flint.acb(complex(exponents[t, x])).exp()
        return exponential * diagonal

    return _stretches(slice_at, nt, one, times)


def _stretches(slice_at, nt, one, times):
    """A function that gives the product of the slices between any two of the times, 0 or nt."""
    stretches, product = {}, one
    cuts = sorted({0, *times, nt})
    for t in range(nt):
        product = (slice_at(t) * product).mid()
        if t + 1 in cuts:
            stretches[t + 1], product = product, one

    def between(start, end):
        result = one
        for cut in cuts:
            if start < cut <= end:
                result = (stretches[cut] * result).mid()
        return result

    return between


def projected(kappa, beta, phi, trial, times, source, basis="charge", mu=0.0):
    """As `precise`, with a trial state and any source."""
    exponents, nt = (1j if basis == "charge" else 1) * phi, len(phi)
    with _precision(kappa, 2 * beta, 2 * exponents, mu):
        between = _products(kappa, beta, exponents, mu, [*times, source])
        return _with_trial(between, nt, trial, times, source)


def _with_trial(between, nt, trial, times, source):
    start, end = _to_flint(trial), _to_flint(trial.conj().T)
    overlap = (end * between(0, nt) * start).mid()
    middle = start * overlap.solve(end, algorithm="approx")

    def block(t, s):
        occupied = between(0, t) * middle * between(s, nt)
        return _to_numpy(between(s, t) - occupied if t >= s else -occupied)

    return SimpleNamespace(
        logdet=complex(overlap.det().mid().log()),
        equal_time=np.array([block(t, t) for t in times]),
        column=np.array([block(t, source) for t in times]),
        row=np.array([block(source, t) for t in times]),
    )


@remembered
def precise(kappa, beta, phi, times, basis="charge", mu=0.0):
    """logdet and G(t,t), G(t,0), G(0,t) at some times, from plain products with enough bits."""
    exponents, nt = (1j if basis == "charge" else 1) * phi, len(phi)
    with _precision(kappa, beta, exponents, mu):
        one, between = _to_flint(np.eye(len(kappa))), _products(kappa, beta, exponents, mu, times)
        return _thermal(between, nt, one, times)


def _thermal(between, nt, one, times):
    total = one + between(0, nt)
    greens = total.solve(one, algorithm="approx")
    # A ball around a negative number would have every phase, and 0 in its middle.
    logdet = complex(total.det().mid().log())
    column = [between(0, t) * greens for t in times]
    return SimpleNamespace(
        logdet=logdet,
        equal_time=np.array(
            [_to_numpy(one - g * between(t, nt)) for t, g in zip(times, column, strict=True)]
        ),
        column=np.array([_to_numpy(g) for g in column]),
        row=np.array([_to_numpy(-greens * between(t, nt) if t else greens) for t in times]),
    )


def given(slices, times, trial=None):
    """The same for any slices, taken as exact, and the source 0."""
    (nt, nx, _), values = slices.shape, np.linalg.svd(slices, compute_uv=False)
    with flint.ctx.workprec(int(200 + 6.4 * abs(np.log(values)).max(axis=1).sum())):
        one = _to_flint(np.eye(nx))
        between = _stretches(lambda t: _to_flint(slices[t]), nt, one, times)
        if trial is None:
            return _thermal(between, nt, one, times)
        return _with_trial(between, nt, trial, times, 0)


def point_source(nt, nx, time=0):
    source = np.zeros((nt, nx, nx))
    source[time] = np.eye(nx)
    return source


def logdet_error(got, want):
    miss = complex(got) - complex(want)
    return np.hypot(miss.real, np.angle(np.exp(1j * miss.imag))) / max(1, abs(want) / 1000)


def block_error(got, want, floor=1e-250):
    """The worst error of any block, relative to that block's own largest entry."""
    assert np.shape(got) == np.shape(want)
    sizes = np.maximum(abs(want).max(axis=(-2, -1)), floor)
    return (abs(got - want).max(axis=(-2, -1)) / sizes).max()


def displaced_floors(nt, source=0):
    return np.where(np.arange(nt) == source, 1, 1e-250)


def greens_error(greens, exact, times):
    floors = displaced_floors(len(greens.row), greens.source)[times]
    return np.max(
        [
            logdet_error(greens.logdet, exact.logdet),
            block_error(greens.equal_time[times], exact.equal_time, 1),
            block_error(greens.column[times], exact.column, floors),
            block_error(greens.row[times], exact.row, floors),
        ]
    )
