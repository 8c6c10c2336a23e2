import numpy as np

from integray.methods.proposals.fits import frames
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transport import TransportMixture
from integray.methods.search.smc.clusters import Cluster, needed

COUNT = 200


def test_a_cluster_that_has_collapsed_on_a_pole_does_not_crowd_out_a_sound_one():
    scores = np.random.default_rng(1).standard_normal((3, COUNT))
    transport = frames.map_in(frames.GIVEN, scores, np.full(COUNT, 1 / COUNT), np.zeros(COUNT), COUNT)
    mixture = TransportMixture(Coordinates.scores(3), [transport, transport], np.full(2, 0.5))
    sound = Cluster(scores, np.zeros(COUNT))
    collapsed = Cluster(1 + 1e-15 * scores, np.full(COUNT, 2000.0), log_mass=1000.0)
    (kept,) = needed(mixture, [collapsed, sound])
    assert kept is sound
