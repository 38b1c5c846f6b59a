import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import draw
from scipy.integrate import solve_ivp

from pomdp_planners.world.clearance import Clearance, distance_and_gradient
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.rays import cast_rays, touches
from pomdp_planners.world.shortest import ShortestPaths

seeds = st.integers(0, 10_000)


def speckled(seed):
    rng = np.random.default_rng(seed)
    cells = rng.choice([0, 100, -1], (24, 30), p=[0.96, 0.02, 0.02])
    grid = OccupancyGrid(cells, rng.choice([0.03, 0.05, 0.1]), Pose(*rng.uniform(-3, 3, 3)))
    points = grid.origin.apply(rng.random((60, 2)) * (30, 24) * grid.resolution)
    return grid, points[grid.at(points, outside=100) == 0]


def exact_clearance(grid, point):
    squares = np.argwhere(~np.pad(grid.free, 1))[:, ::-1] - 0.5
    gaps = np.maximum(np.abs(squares - grid.to_cells(point)) - 0.5, 0)
    return np.hypot(*gaps.T).min() * grid.resolution


@given(st.floats(-2, 2), st.floats(-3, 3))
def test_an_arc_matches_the_integrated_motion(distance, turn):
    start = Pose(1, -2, 0.7)
    exact = solve_ivp(
        lambda _, p: [distance * math.cos(p[2]), distance * math.sin(p[2]), turn],
        (0, 1),
        start,
        rtol=1e-10,
        atol=1e-10,
    ).y[:, -1]
    assert Pose(*exact).to(start.advance(distance, turn)) == pytest.approx((0, 0, 0), abs=1e-7)


@given(seeds)
def test_clearance_matches_brute_force_and_barely_overestimates(seed):
    grid, points = speckled(seed)
    exact = np.array([exact_clearance(grid, point) for point in points])
    errors = Clearance(grid).of(points) - exact
    assert errors.min() > -0.02
    assert errors[exact > 0.1].max(initial=0) < 0.002


def test_clearance_is_negative_in_walls_and_off_the_map():
    clearance = Clearance(draw([(1, 1, 3, 3)]))
    assert clearance.at(0.9, 2) == pytest.approx(-0.1, abs=1e-6)
    assert clearance.at(-50, 2) < 0
    assert clearance.at(math.nan, 2) < 0


@given(seeds)
def test_the_gradient_matches_finite_differences(seed):
    grid, points = speckled(seed)
    clearance, step = Clearance(grid), 1e-7
    for x, y in points[:5]:
        value, *gradient = distance_and_gradient(clearance.field, x, y)
        numeric = (clearance.of([(x + step, y), (x, y + step)]) - value) / step
        assert gradient == pytest.approx(numeric, abs=1e-4)


@given(seeds)
def test_a_ray_ends_at_the_first_cell_that_is_not_free(seed):
    grid, points = speckled(seed)
    angles = np.random.default_rng(seed).uniform(-4, 4, 8)
    for angle, reach in zip(angles, cast_rays(grid, points[0], angles, 10)[0], strict=True):
        along = np.append(np.linspace(0, reach - 1e-7, 2000), reach + 1e-7)
        line = points[0] + along[:, None] * (math.cos(angle), math.sin(angle))
        assert np.flatnonzero(grid.at(line, outside=100)).tolist() == [2000]


def test_a_ray_beyond_its_reach_is_infinite():
    ranges = cast_rays(draw([(0, 0, 12, 4)]), (1, 2), [0, math.pi], 5)
    assert ranges[0] == pytest.approx([np.inf, 1])


@given(seeds)
def test_a_disc_touches_exactly_beyond_its_clearance(seed):
    grid, points = speckled(seed)
    for point in points[:10]:
        room = exact_clearance(grid, point)
        assert touches(grid, *point, room + 1e-6)
        assert not touches(grid, *point, room - 1e-6)


def test_the_shortest_path_round_a_wall_is_two_tangents_and_an_arc():
    raster, distance = Clearance(draw([(0, 0, 6, 4)], [(2.95, 0, 3.05, 3)])).resample(0.05)
    paths = ShortestPaths(raster, distance >= 0.15 - 1e-4)
    reach = math.hypot(1.95, 2)
    arc = 0.15 * (math.atan2(2, 1.95) + math.asin(0.15 / reach))
    exact = 2 * (math.sqrt(reach**2 - 0.15**2) + arc) + 0.1
    assert paths.towards((5, 1))[0][paths.nearest((1, 1))] == pytest.approx(exact, rel=0.014)
