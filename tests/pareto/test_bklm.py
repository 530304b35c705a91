import numpy as np
from scipy.cluster.vq import kmeans2

from torchgomea.pareto.bklm import balanced_clusters, k_means


def test_k_means_equals_scipy():
    points = np.random.default_rng(0).random((200, 3))
    expected, _ = kmeans2(points, points[:6], iter=20, minit="matrix")
    np.testing.assert_allclose(k_means(points, points[:6]), expected)


def test_an_empty_cluster_keeps_its_mean():
    means = k_means(np.array([[0.0], [1.0]]), np.array([[0.2], [9.0]]))
    assert means.tolist() == [[0.5], [9.0]]


def test_clusters_overlap_and_cover_a_front():
    u = np.linspace(0, 1, 100)
    members = balanced_clusters(np.stack([u, 1 - u], 1), 10, 20, np.random.default_rng(0))
    assert members.shape == (10, 20)
    assert (np.diff(np.sort(members)) == 1).all()
    assert set(members.flat) == set(range(100))


def test_equal_points_still_fill_every_cluster():
    members = balanced_clusters(np.ones((6, 2)), 8, 3, np.random.default_rng(0))
    assert [len(set(rows)) for rows in members] == [3] * 8
