"""What the pictures hold."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import farflung as ff


def drawn(sites, selected, **rules):
    result = ff.evaluate(ff.Problem(sites, len(selected), **rules), selected)
    ax = result.plot(Figure().subplots())
    dots = {dots.get_label(): np.asarray(dots.get_offsets()) for dots in ax.collections}
    return ax, dots, ax.lines[0].get_xydata()


def test_roles_and_the_closest_pair():
    sites = ff.Sites.from_points([[0, 0], [9, 0], [9, 1], [4, 4], [5, 5]])
    _, dots, pair = drawn(sites, [0, 1], existing=[2], forbidden=[3])
    assert {role: xy.tolist() for role, xy in dots.items()} == {
        "candidates": [[5, 5]],
        "forbidden": [[4, 4]],
        "existing": [[9, 1]],
        "chosen": [[0, 0], [9, 0]],
    }
    assert pair.tolist() == [[9, 0], [9, 1]]


def test_sites_around_the_date_line_stay_together():
    sites = ff.Sites.from_points([[-17, 178], [-18, -179], [-14, -172]], metric="haversine")
    ax, dots, pair = drawn(sites, [0, 1, 2])
    assert np.ptp(dots["chosen"][:, 0]) == pytest.approx(10)
    assert np.ptp(pair[:, 0]) == pytest.approx(3)
    assert ax.xaxis.get_major_formatter()(dots["chosen"][1, 0]) == "179°W"


def test_on_a_world_map_the_pair_leaves_by_the_edges():
    points = [[0, lon] for lon in range(-175, 180, 10)]
    _, _, pair = drawn(ff.Sites.from_points(points, metric="haversine"), [0, 35, 18])
    assert np.isnan(pair).any()
    assert np.nanmin(np.abs(pair[:, 0])) == pytest.approx(175)


@pytest.mark.parametrize("count", [2, 12, 450])
def test_mds_recovers_a_planar_matrix(count):
    distances = pdist(np.random.default_rng(0).random((count, 2)))
    _, dots, _ = drawn(ff.Sites.from_matrix(distances), range(count))
    assert np.allclose(pdist(dots["chosen"]), distances)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("matrix", [np.zeros((3, 3)), [[0, -1, 4], [2, 0, -9], [1, 1, 0]]])
def test_awkward_matrices_and_labels_render(matrix, tmp_path):
    sites = ff.Sites.from_matrix(matrix, labels=["$\\bad{$", "_b", "c"])
    ff.evaluate(ff.Problem(sites, 2), sites.labels[:2]).write(tmp_path / "map.png")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_progress_runs_to_the_end_of_the_solve():
    result = ff.evaluate(ff.Problem(ff.Sites.from_points([0, 4]), 2), [0, 1])
    history = ff.Progress(1, None, 9, None), ff.Progress(2, 3, 6, 1)
    ax = replace(result, history=history, seconds=5, bound=4).plot_progress(Figure().subplots())
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert lines["bound"].tolist() == [[1, 9], [2, 6], [5, 4]]
    assert lines["incumbent"][1:].tolist() == [[2, 3], [5, 4]]


def test_names_keep_clear_of_each_other_and_within_the_frame():
    crowd = np.random.default_rng(0).random((10, 2)) * 8 + 40
    names = [f"A long name, number {at}" for at in range(12)]
    sites = ff.Sites.from_points([*crowd, [0, 0], [100, 75]], labels=names)
    ax, _, _ = drawn(sites, names)
    ax.figure.draw_without_rendering()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 12
    assert all(ax.bbox.count_contains(box.corners()) == 4 for box in boxes)


TOWNS = ff.Sites.from_points([[0, 0], [9, 0], [2, 0], [5, 4]], attributes={"w": [1, 1, 9, 1]})
HOMES = ff.Sites.from_points([[9, 1], [0, 7], [1, 1]], attributes={"w": [1, 0, 1]})


@pytest.mark.parametrize(
    ("goal", "title", "places"),
    [
        (ff.Covered(2), "covered(2)", [[0, 0], [9, 0], [2, 0]]),
        (-ff.Exposed(7, "w", HOMES), "exposed(7, w)", [[9, 1], [1, 1]]),
        (-ff.Travel("w"), "worst trip, 5.65685", [[5, 4], [9, 0]]),
        (-ff.WorstTrip("w"), "worst trip, 2", [[2, 0], [0, 0]]),
        (ff.Remoteness(), "closest demand, 2", [[2, 0], [0, 0]]),
        (ff.Clearance(HOMES), "closest demand, 1.41421", [[1, 1], [0, 0]]),
    ],
)
def test_a_criterion_on_a_demand_is_drawn(goal, title, places):
    result = ff.evaluate(ff.Problem(TOWNS, 1, goal, existing=[1]), [0])
    ax = result.plot(Figure().subplots())
    marks = {line.get_label(): line.get_xydata() for line in ax.lines}
    marks |= {dots.get_label(): dots.get_offsets() for dots in ax.collections}
    assert marks[title].tolist() == places
    assert not any(name.startswith("closest pair") for name in marks)
