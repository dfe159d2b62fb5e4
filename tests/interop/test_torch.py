import functools
import itertools

import numpy as np
import pytest
from samples import hermitian, normal

from fastudt import FermionMatrix

torch = pytest.importorskip("torch")
logdet = pytest.importorskip("fastudt.interop.torch").logdet


@pytest.mark.parametrize("basis", ["charge", "spin"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_gradcheck(rng, basis, is_complex):
    matrix = FermionMatrix(hermitian(rng, 2, True), 3, 4, basis=basis, mu=0.2)
    phi = torch.tensor(normal(rng, (2, 4, 2), is_complex, 0.3), requires_grad=True)
    assert torch.autograd.gradcheck(lambda phi: logdet(matrix, phi), phi)


@pytest.mark.parametrize("batch", [(), (0,), (2, 3)])
def test_batches_in_single_precision(rng, batch):
    matrix = FermionMatrix(hermitian(rng, 3), 90, 300)
    phi = torch.tensor(
        normal(rng, (*batch, 300, 3), width=0.5), dtype=torch.float32, requires_grad=True
    )
    values = logdet(matrix, phi)
    values.real.sum().backward()
    assert values.shape == batch and phi.grad.dtype == torch.float32
    for index in np.ndindex(batch):
        value, forces = matrix.logdet_and_forces(phi[index].detach().numpy())
        assert values[index].item() == value
        assert np.array_equal(phi.grad[index], forces.real.astype("f4"))


def test_bad_input_and_second_derivatives():
    matrix = FermionMatrix([[0]], 1, 2)
    with pytest.raises(ValueError, match="transpose would fit"):
        logdet(matrix, torch.zeros(1, 2))
    with pytest.raises(ValueError, match="not finite"):
        logdet(matrix, torch.full((3, 2, 1), np.nan))
    with pytest.raises(TypeError, match="phi must be a torch.Tensor"):
        logdet(matrix, np.zeros((2, 1)))
    phi = torch.ones(2, 1, requires_grad=True)
    (first,) = torch.autograd.grad(logdet(matrix, phi).real, phi, create_graph=True)
    with pytest.raises(RuntimeError, match="no second derivative"):
        first.sum().backward()
    func = torch.func
    for outer, inner in itertools.product([func.jacrev, func.jacfwd], repeat=2):
        with pytest.raises(RuntimeError, match="no second derivative"):
            outer(inner(lambda phi: logdet(matrix, phi).real))(phi)
    with pytest.raises(ValueError, match="built from kappa and mu"):
        logdet(matrix, slices=torch.ones(2, 1, 1))
    with pytest.raises(TypeError, match="kappa is a tensor that requires a gradient"):
        FermionMatrix(phi[:1], 1, 2)


def parameters(rng, is_complex=True):
    arrays = normal(rng, (2, 4, 3), is_complex, 0.3), normal(rng, (3, 3), is_complex), np.array(0.2)
    return [torch.tensor(each, requires_grad=True) for each in arrays]


def ours(phi, square, mu, matrix=FermionMatrix(np.zeros((3, 3)), 2, 4)):  # noqa: B008
    value = logdet(matrix, phi, kappa=square + square.mH, mu=mu)
    return value.real + value.imag.sin()


def plain(phi, square, mu):
    hop = torch.matrix_exp((square + square.mH + mu * torch.eye(3)) / 2)
    slices = hop * torch.exp(1j * phi)[..., None, :]
    product = functools.reduce(torch.matmul, reversed(slices.unbind(-3)))
    value = torch.linalg.det(torch.eye(3) + product).log()
    return value.real + value.imag.sin()


def total(function):
    return lambda *inputs: function(*inputs).sum()


ALL, FIELDS = (0, 1, 2), (0, None, None)
TRANSFORMS = {
    "grad": lambda f: torch.func.grad(total(f), ALL),
    "jacrev": lambda f: torch.func.jacrev(f, ALL),
    "jacfwd": lambda f: torch.func.jacfwd(f, 2),
    "vmap of grad": lambda f: torch.vmap(torch.func.grad(f, ALL), FIELDS),
    "grad of vmap": lambda f: torch.func.grad(total(torch.vmap(f, FIELDS)), ALL),
    "vmap over mu": lambda f: (
        lambda a, b, c: torch.vmap(f, (None, None, 0))(a, b, c * torch.arange(3))
    ),
    "one inside another": lambda f: torch.func.grad(
        lambda a, b, c: torch.func.grad(lambda x: x * f(a, b, c).sum())(torch.tensor(1.0).double())
    ),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_transforms_agree_with_plain_torch(rng, name):
    inputs = parameters(rng, is_complex="jac" not in name)
    torch.testing.assert_close(*(TRANSFORMS[name](each)(*inputs) for each in (ours, plain)))


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["aot_eager", "inductor"])
@pytest.mark.filterwarnings("ignore:Torchinductor")
def test_compile(rng, backend):
    torch.compiler.reset()
    inputs, compiled = parameters(rng), torch.compile(ours, fullgraph=True, backend=backend)
    got, want = (torch.autograd.grad(each(*inputs).sum(), inputs) for each in (compiled, plain))
    torch.testing.assert_close(got, want)
    for beta in range(1, 12):
        matrix = FermionMatrix(np.zeros((3, 3)), beta / 4, 4)
        torch.testing.assert_close(compiled(*inputs, matrix), ours(*inputs, matrix))
    mapped = torch.compile(TRANSFORMS["vmap of grad"](ours), fullgraph=True, backend=backend)
    inputs = [each.detach() for each in inputs]
    torch.testing.assert_close(mapped(*inputs), TRANSFORMS["vmap of grad"](plain)(*inputs))


def test_gradients_flow_to_slices(rng):
    slices = torch.tensor(normal(rng, (2, 1, 3, 2, 2), True), requires_grad=True)
    phi = torch.tensor(normal(rng, (2, 3, 2)), requires_grad=True)
    matrix = FermionMatrix.from_slices(np.zeros((3, 2, 2)))
    assert torch.autograd.gradcheck(
        lambda phi, slices: logdet(matrix, phi, slices=slices), (phi, slices), check_forward_ad=True
    )


def test_threads_share_a_batch(rng):
    kappa, phi = hermitian(rng, 20), torch.tensor(normal(rng, (5, 100, 20), width=0.3))
    one, two = (FermionMatrix(kappa, 10, 100, threads=count) for count in (1, 2))
    assert torch.equal(logdet(one, phi), logdet(two, phi))
    phi[3, 0, 0] = np.nan
    with pytest.raises(ValueError, match=r"(?s)not finite.*batch index \(3,\)"):
        logdet(two, phi)
