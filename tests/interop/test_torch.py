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
    with pytest.raises(RuntimeError, match="no second derivative"):
        torch.autograd.grad(logdet(matrix, phi).real, phi, create_graph=True)
