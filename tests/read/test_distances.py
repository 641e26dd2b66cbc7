"""Matrices, origin–destination tables and edge lists."""

import numpy as np
import pytest

import farflung as ff
from farflung.read.files import read_network

TRIANGLE = [[0, 5, 20], [5, 0, 7], [20, 7, 0]]
SHORTEST = [[0, 5, 12], [5, 0, 7], [12, 7, 0]]
ABC = ("a", "b", "c")


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("0,5,20\n5,0,7\n20,7,0\n", (0, 1, 2)),
        ("0 5 20\n5 0 7\n20 7 0\n", (0, 1, 2)),
        ("0\n5,0\n20,7,0\n", (0, 1, 2)),
        ("[[0,5,20],[5,0,7],[20,7,0]]", (0, 1, 2)),
        (",a,b,c\na,0,5,20\nb,5,0,7\nc,20,7,0\n", ABC),
        ("km;C;A;B\na;20;-;5,0\nb;7;5;-\nc;-;20;7\n", ABC),
        ("a,b,c\na,0,5,20\nb,5,0,7\nc,20,7,0\n", ABC),
        ("a,b,c\n0,5,20\n5,0,7\n20,7,0\n", ABC),
        ("a,0,5,20\nb,5,0,7\nc,20,7,0\n", ABC),
        (",a,b,c\na,,5,20\nb,,,7\nc,,,\n", ABC),
        (",a,b,c\na,,,\nb,5,,\nc,20,7,\n", ABC),
        (",X,Y,Z\nX,0,5,20\nY,5,0,7\nZ,20,7,0\n", ("X", "Y", "Z")),
        (",0,1,2\n0,0,5,20\n1,5,0,7\n2,20,7,0\n", ("0", "1", "2")),
        ("id,01,17,4\n01,0,5,20\n17,5,0,7\n4,20,7,0\n", ("01", "17", "4")),
        ("0,1,2\n0,5,20\n5,0,7\n20,7,0\n", ("0", "1", "2")),
        ("from,to,km\na,b,5\na,c,20\nc,b,7\n", ABC),
        ("a,b,5\na,c,20\nb,c,7\na,a,0\n", ABC),
    ],
)
def test_one_matrix_in_every_layout(read, content, labels):
    sites = read(content)
    assert sites.labels == labels
    assert sites.matrix().tolist() == TRIANGLE


@pytest.mark.parametrize("count", range(2, 7))
def test_a_bare_symmetric_matrix_keeps_its_first_row(read, count):
    half = np.triu(np.random.default_rng(count).permutation(count**2).reshape(count, -1) + 1, 1)
    content = "\n".join(",".join(map(str, row)) for row in half + half.T)
    assert np.array_equal(read(content).matrix(), half + half.T)


def test_rows_are_origins(read):
    for content in (",a,b\na,0,1\nb,-2,0\n", "origin_id,destination_id,time\na,b,1\nb,a,-2\n"):
        assert read(content).matrix().tolist() == [[0, 1], [-2, 0]]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("from,to,length\na,b,5\nb,c,7\n", {}),
        ("u,v,weight\na,b,5\na,b,9\nb,c,7\na,c,12\n", {}),
        ("from,to,km\na,b,5\nb,c,7\na,c,20\n", {"format": "edges"}),
        ("tail,head,km\na,b,5\nb,a,5\nb,c,7\n", {"directed": False}),
        ("n,P,Q,r,s\n1,a,b,5,0\n2,b,c,7,0\n", {"columns": ["P", "Q", "r"], "format": "edges"}),
        ("u,v,km\na,x,0\nx,b,5\nb,c,7\ny,z,1\n", {"candidates": ABC}),
    ],
)
def test_edges_give_shortest_paths(read, content, options):
    sites = read(content, **options)
    assert sites.labels == ABC
    assert sites.matrix().tolist() == SHORTEST
    assert "shortest paths" in sites.source


def test_tntp_links_are_one_way(read):
    head = "<NUMBER OF LINKS> 3\n<END OF METADATA>\n~\tinit_node\tterm_node\tcapacity\tlength\t;\n"
    content = head + "\t1\t2\t9\t5\t;\n\t2\t3\t9\t6\t;\n\t3\t1\t9\t7\t;\n"
    assert read(content).matrix().tolist() == [[0, 5, 11], [13, 0, 6], [7, 12, 0]]
    with pytest.raises(ff.InputError, match="announces 4 links"):
        read(content.replace("LINKS> 3", "LINKS> 4"))


def test_a_graph_is_undirected_when_both_ways_agree(tmp_path):
    (path := tmp_path / "roads.csv").write_text("from,to,km\na,b,5\nb,a,5\n")
    graph = read_network(path).graph
    assert not graph.is_directed()
    assert list(graph.edges(data="weight")) == [("a", "b", 5)]
    path.write_text("from,to,km\na,b,5\nb,a,6\n")
    assert read_network(path).graph.is_directed()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",a,b,c\na,0,5,20\nb,5,0,\nc,20,7,0\n", "row 3, column 'c' is empty"),
        (",a,b,c\na,0,5,20\nb,5,0,7\nd,20,7,0\n", "row 4.* 'd', which heads no column"),
        (",a,b,c\na,0,5,20\nb,5,0,7\nc,20,7,0\nall,25,12,27\n", "a matrix is square"),
        ("9,5,20\n5,9,7\n20,7,9\n", "format='matrix', or format='points'"),
        (",5,20\n5,,7\n20,7,\n", "header=True"),
        ("1,2,5\n2,3,7\n3,4,1\n1,4,2\n", "try format='edges', or format='points'$"),
        ("from,to,km\na,b,5\nb,c,7\n", "from 'a' to 'c'.*format='edges'"),
        ("from,to,km\na,b,5\nb,a,5\nb,c,7\na,c,9\n", "from 'c' to 'a'.*directed=False"),
        ("from,to,km\na,b,5\na,b,6\n", "row 2, from 'a' to 'b', is given again"),
        ("from,to,km,minutes\na,b,5,6\n", r"columns=\['from', 'to', 'km'\]"),
        ("from,to,km\na,,5\n", "row 2, column 'to' is empty"),
        ("u,v,km\na,b,5\nc,d,7\n", "disconnected: no path leads from 'a' to 'c'"),
        ("u,v,km\na,b,5\nb,c,-7\n", "row 3, column 'km' is negative"),
        ("u,v,km\na,b,5\nb,a,5\nb,c,7\n", "row 4.*have; try directed=False"),
        ("u,v,km\na,b,5\nb,a,5\nb,c,7\nc,a,1\n", "row 4.*directed=True.*directed=False"),
    ],
)
def test_faults_name_the_place_and_the_mend(read, content, message):
    with pytest.raises(ff.InputError, match=message):
        read(content)
