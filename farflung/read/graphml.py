"""GraphML, as OSMnx, NetworkX, igraph and Gephi write it."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

from farflung.core.memory import require_memory
from farflung.core.source import Network
from farflung.errors import InputError
from farflung.read.hints import note
from farflung.read.options import Options
from farflung.read.tables.cells import Number
from farflung.read.tables.json_tables import records_table
from farflung.read.tables.links import Links
from farflung.read.tables.table import Table
from farflung.read.text import library_errors

if TYPE_CHECKING:
    import networkx as nx


def read_graphml(text: str, options: Options) -> Network:
    """The edges are an edge list whose ends are ``u`` and ``v``. Nodes keep their attributes."""
    if options.format not in (None, "edges"):
        raise InputError(f"it is GraphML, not a {options.format} file; leave out the format")
    options.require_applicable("edges")
    found = _parsed(text)
    links = Links(_edge_table(found, options), options, ends=(0, 1))
    roads = links.as_graph(found.is_directed() and options.directed is not False)
    graph = type(roads)()
    for node, attributes in found.nodes(data=True):
        graph.add_nodes_from([(" ".join(node.split()), found.graph["node_default"] | attributes)])
    graph.add_edges_from(roads.edges(data=True))
    return Network(graph, links.source("edges"))


def _parsed(text: str) -> nx.Graph:
    import networkx as nx

    if "<!DOCTYPE" in text:  # where entities are declared, which may swell or name other files
        raise InputError("it has a DOCTYPE, which GraphML does not need; remove it")
    require_memory(30.0 * len(text), "this much GraphML", "save the edges as CSV")
    # NetworkX warns about ports and about keys without a type.
    with library_errors("it is not readable GraphML"), warnings.catch_warnings(action="ignore"):
        return nx.parse_graphml(text.lstrip(), force_multigraph=True)


def _edge_table(graph: nx.Graph, options: Options) -> Table:
    records = []
    for u, v, attributes in graph.edges(data=True):
        ends = {"u": u, "v": v}  # the first columns, which no attribute of that name replaces
        records.append(ends | graph.graph["edge_default"] | attributes | ends)
    if not records:
        raise InputError("it has no edges")
    rows = [f"{record['u']}–{record['v']}" for record in records]
    table = records_table(records, "edge", options)
    table = replace(table, rows=rows, decimal=options.decimal or ".")
    if len(table.names) > 2:
        return table
    note("the edges have no lengths, so each counts 1")
    return table.extended({"length": [Number(1)] * len(table)})
