import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from roamsink_sim import provision
from roamsink_sim.model.loads import uniform_routes
from roamsink_sim.world import geometry
from roamsink_sim.world.field import DisconnectedError, Field

from ..networks import corners, line, points, square


def test_loads_split_evenly_between_parents():
    field = Field(points((10, 0), (0, 10), (10, 10), (20, 10)), points((0, 0)), 11, 0)
    assert uniform_routes(field, 0, np.array([1.0, 1, 1, 3])).loads.tolist() == [3, 3, 4, 3]


def test_points_exactly_a_range_apart_are_linked():
    field = Field(points(*[(0.1 * n, 0) for n in range(1, 30)]), points((0, 0)), 0.1, 0)
    assert field.hops[0].tolist() == list(range(1, 30))


def test_a_site_that_misses_motes_is_left_out_and_the_sink_may_join_two_islands():
    field = Field(points((0, 0), (20, 0)), points((0, 0), (10, 0), (99, 0)), 11, 100)
    assert (field.sites.ids, field.left_out.ids) == (("2",), ("1", "3"))


def test_the_centre_is_a_place_only_if_it_is_no_site():
    assert Field(points(*square(3)), points(*corners(3)), 11, 1).places.ids[-1] == "centre"
    assert Field(points(*square(3)), points((10, 10)), 11, 1).places.ids == ("1",)


@pytest.mark.parametrize("seed", range(10))
def test_the_range_that_an_error_offers_is_the_least_that_connects(seed):
    rng = np.random.default_rng(seed)
    scale = [100, 100 * (seed % 5 > 0), 10 * (seed % 2)]
    motes, sites = (geometry.numbered(rng.random((n, 3)) * scale) for n in (3 + 4 * seed, 4))
    with pytest.raises(DisconnectedError) as caught:
        Field(motes, sites, 0.01, 1)
    enough_m = caught.value.connects_at_m
    assert len(Field(motes, sites, enough_m, 1).sites) > 0
    with pytest.raises(DisconnectedError):
        Field(motes, sites, enough_m * 0.9999, 1)


@pytest.mark.parametrize(
    "xy_m", [square(6), line(20), [(n, n) for n in range(20)], square(3) + square(4)]
)
def test_the_spanning_tree_copes_with_grids_lines_and_stacked_motes(xy_m):
    xyz_m = points(*xy_m).xyz_m
    dense = minimum_spanning_tree(squareform(pdist(xyz_m) + 1e-7))
    assert geometry.spanning_tree(xyz_m).sum() == pytest.approx(dense.sum())


@pytest.mark.parametrize(
    ("ids", "addresses"),
    [(("7", "0", "300"), [7, 0, 300]), (("b", "c", "a"), [2, 3, 1]), (("01", "1", "2"), [1, 2, 3])],
)
def test_addresses_are_the_ids_where_they_can_be(ids, addresses):
    motes = geometry.Points(ids, points(*line(3)).xyz_m)
    assert provision.addresses(Field(motes, points((0, 0)), 11, 0)) == addresses
