"""What each physics states, against its own strain."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import special_ortho_group

from dolfinx_hom.physics.elastic import ELASTIC
from dolfinx_hom.physics.scalar import SCALAR

EVERY = pytest.mark.parametrize("physics", [SCALAR, ELASTIC], ids=lambda physics: physics.name)


def random_modulus(random, physics, dimension):
    root = random.normal(size=(physics.modulus_size(dimension),) * 2)
    return root @ root.T + np.eye(len(root))


@EVERY
@given(seed=st.integers(0, 10**6), dimension=st.integers(2, 3))
def test_a_turned_field_has_the_same_energy_in_the_turned_material(physics, seed, dimension):
    random = np.random.default_rng(seed)
    G = random_modulus(random, physics, dimension)
    rotation = special_ortho_group.rvs(dimension, random_state=random)
    gradient = random.normal(size=(physics.components(dimension), dimension))

    def energy(G, gradient):
        return np.einsum("aj,ajbl,bl", gradient, physics.gradient_tensor(G, dimension), gradient)

    turned = physics.field_rotation(rotation) @ gradient @ rotation.T
    assert energy(physics.turn_modulus(G, rotation), turned) == pytest.approx(energy(G, gradient))


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_rigid_motions_of_a_solid_have_no_strain(dimension):
    corners = np.vstack([np.zeros(dimension), np.eye(dimension)])
    motions = ELASTIC.rigid_motions(corners)
    gradients = motions[1:] - motions[0]
    assert not np.einsum("saj,jam->sm", ELASTIC.strain_map(dimension), gradients).any()
    rank = np.linalg.matrix_rank(motions.reshape(-1, motions.shape[2]))
    assert rank == ELASTIC.rigid_count(dimension, periods=0) == 3 * (dimension - 1)


@given(seed=st.integers(0, 10**6), dimension=st.integers(2, 3))
def test_the_long_waves_of_a_uniform_solid_give_its_stiffness_back(seed, dimension):
    C = random_modulus(np.random.default_rng(seed), ELASTIC, dimension)
    acoustic = ELASTIC.gradient_tensor(C, dimension).transpose(0, 2, 1, 3)
    mu = (acoustic + acoustic.swapaxes(2, 3)) / 2
    np.testing.assert_allclose(ELASTIC.effective_modulus(mu), C, atol=1e-12)
    assert ELASTIC.effective_modulus(mu[..., :1, :1]) is None
