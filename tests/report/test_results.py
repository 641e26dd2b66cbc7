"""A result as text, HTML, a DataFrame and files."""

import csv
import errno
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import farflung as ff
from farflung.read.selection import read_selection
from farflung.report.atomic import replacing

TABLE = "name,lat,lon,note\n=1+1,0,0,@x\n<b>B</b>,0,10,\n00501,0,30,n\nold,0,31,n\nfar,0,190,n\n"
CHOSEN = ("=1+1", "<b>B</b>", "00501", "far")
DEGREE = np.radians(6371.0088)
VERSION_1 = Path(__file__).with_name("result-v1.json")  # frozen: never write it anew


@pytest.fixture
def result(tmp_path):
    (path := tmp_path / "sites.csv").write_text(TABLE)
    return ff.evaluate(ff.Problem(ff.read_sites(path), 4, existing=["old"]), CHOSEN)


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_frame_has_own_columns_and_neighbours(result):
    frame = result.to_frame()
    assert tuple(frame.index) == CHOSEN
    assert list(frame) == ["name", "lat", "lon", "note", "nearest", "nearest_distance"]
    assert frame["nearest"].tolist() == ["<b>B</b>", "=1+1", "old", "old"]
    assert frame["nearest_distance"].tolist() == pytest.approx(DEGREE * np.array([10, 10, 1, 159]))


def test_neighbours_follow_the_rows_of_an_asymmetric_matrix():
    sites = ff.Sites.from_matrix(
        [[0, 1, 5], [9, 0, 2], [3, 8, 0]], attributes={"nearest": list("abc")}
    )
    frame = ff.evaluate(ff.Problem(sites, 3), [0, 1, 2]).to_frame()
    assert frame.to_numpy().tolist() == [["a", 1, 1], ["b", 2, 2], ["c", 0, 3]]


def test_summary_names_sites_columns_metric_and_unit(result):
    text = str(result)
    assert text.startswith("feasible: 4 of 5 sites, maxminmin = 111.195 km")
    assert all(label in text for label in CHOSEN)
    assert "haversine from 'lat', 'lon', in km" in text


def test_labels_cannot_act_on_a_page_or_a_terminal(result):
    assert "&lt;b&gt;B&lt;/b&gt;" in result._repr_html_()
    assert "<b>B" not in result._repr_html_()
    sites = ff.Sites.from_points([0, 1], labels=["\x1b[2J", "b"])
    assert "\x1b" not in str(ff.evaluate(ff.Problem(sites, 2), sites.labels))


def test_labels_stay_text_in_spreadsheets(result, tmp_path):
    result.write(tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        first = next(csv.DictReader(file))
    assert (first["label"], first["note"]) == ("'=1+1", "'@x")
    result.write(tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx")["sites"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(label, "s") for label in CHOSEN]


def test_geojson_puts_longitude_first_and_within_range(result, tmp_path):
    result.write(tmp_path / "out.geojson")
    features = strict((tmp_path / "out.geojson").read_text())["features"]
    assert features[-1]["geometry"]["coordinates"] == [-170, 0]
    assert ff.read_sites(tmp_path / "out.geojson").labels == CHOSEN


def test_json_is_strict(result):
    document = strict(replace(result, bound=np.inf, gap=np.nan).to_json())
    assert (document["bound"], document["gap"], document["sites"][1]["note"]) == (None, None, None)
    assert document["status"] == "feasible"
    assert document["value"] == result.value


@pytest.mark.parametrize("suffix", [".json", ".geojson", ".csv"])
def test_a_saved_result_loads_as_labels(result, tmp_path, suffix):
    result.write(tmp_path / f"out{suffix}")
    assert read_selection(tmp_path / f"out{suffix}") == CHOSEN


def test_labels_of_any_type_come_back(tmp_path):
    labels = (7, "7", (1, "a"), 2.5, np.datetime64("2020-01-01").item())
    sites = ff.Sites.from_points(range(5), labels=labels)
    ff.evaluate(ff.Problem(sites, 5), labels).write(tmp_path / "out.json")
    assert read_selection(tmp_path / "out.json", sites) == labels


def test_version_1_still_loads_and_keeps_its_fields():
    problem = ff.Problem(
        ff.Sites.from_points([[0, 0], [1, 0], [5, 0], [9, 1]], labels=list("abcd")), 3
    )
    start = read_selection(VERSION_1, problem.sites)
    assert start == ("a", "c", "d")
    result = ff.solve(problem, method="native", start=start)
    assert result.start.source.startswith("given")
    old, new = strict(VERSION_1.read_text()), strict(result.to_json())
    assert old.keys() <= new.keys()
    for name in ("format_version", "status", "selected", "value", "sites", "problem", "input"):
        assert old[name] == new[name]


def test_a_later_version_is_refused(tmp_path):
    later = VERSION_1.read_text().replace('"format_version": 1', '"format_version": 2')
    (tmp_path / "later.json").write_text(later)
    with pytest.raises(ff.InputError, match="format_version 2"):
        read_selection(tmp_path / "later.json")


@pytest.mark.parametrize("suffix", [".csv", ".json", ".geojson", ".xlsx", ".html", ".svg"])
def test_a_result_without_a_solution_has_every_form(result, tmp_path, suffix):
    empty = replace(result, status=ff.Status.INFEASIBLE, selected=(), value=None, scores={})
    assert str(empty).startswith("infeasible")
    assert empty.to_frame().empty
    empty.write(tmp_path / f"out{suffix}")
    assert (tmp_path / f"out{suffix}").stat().st_size


def test_the_input_is_never_replaced(result, tmp_path):
    (tmp_path / "alias.csv").symlink_to(tmp_path / "sites.csv")
    for name in ("sites.csv", "alias.csv"):
        with pytest.raises(ff.InputError, match="input file"):
            result.write(tmp_path / name)
    assert (tmp_path / "sites.csv").read_text() == TABLE


@pytest.mark.parametrize(("name", "cause"), [("no/a.csv", "folder"), ("a.doc", "suffix")])
def test_bad_destinations(result, tmp_path, name, cause):
    with pytest.raises(ff.InputError, match=cause):
        result.write(tmp_path / name)


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    (path := tmp_path / "out.txt").write_text("old")

    def fill_the_disk():
        with replacing(path) as draft:
            draft.write_text("half")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.raises(ff.InputError, match="No space left"):
        fill_the_disk()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
