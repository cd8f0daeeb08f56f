import json

import networkx
import pytest

from cache_gym import make_topology

STAR = networkx.Graph([("z", "hub"), ("hub", "a"), ("a", "end")])
WRITERS = {
    "graphml": networkx.write_graphml,
    "gml": networkx.write_gml,
    "json": lambda graph, path: path.write_text(json.dumps(networkx.node_link_data(graph, edges="edges"))),
    "old.json": lambda graph, path: path.write_text(
        json.dumps(networkx.node_link_data(graph, edges="links"))
    ),
}


def topology(path, options=""):
    return list(make_topology(f"hops:path=[{path}],hops=1{options}"))


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("kind", [networkx.Graph, networkx.MultiDiGraph])
def test_nodes_keep_the_files_order_and_leaves_and_inner_nodes_can_be_chosen(suffix, kind, tmp_path):
    graph = kind(STAR)
    graph.add_edges_from([("z", "hub"), ("end", "end")])
    graph.add_node("alone")
    WRITERS[suffix](graph, path := tmp_path / f"graph.{suffix}")
    assert topology(path) == [[0, 1], [0, 1, 2], [1, 2, 3], [2, 3], [4]]
    assert topology(path, ",users=leaves,caches=inner") == [[0], [1], []]
    with pytest.raises(ValueError, match="hops:path="):
        make_topology(path)


@pytest.mark.parametrize("name", ["topology.graphml", "topology.gml", "nodelink.json"])
def test_the_shared_files_are_one_path(shared, name):
    assert topology(shared / "logs" / name) == [[0, 1], [0, 1, 2], [1, 2, 3], [2, 3, 4], [3, 4]]


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_gml_may_repeat_labels_and_links_as_the_topology_zoo_does(tmp_path, encoding):
    nodes = "".join(f'node [ id {number} label "Zürich" ]\n' for number in range(3))
    edges = "edge [ source 0 target 1 ]\nedge [ source 1 target 0 ]\nedge [ source 1 target 2 ]\n"
    (path := tmp_path / "zoo.gml").write_text(f'Creator "x"\ngraph [\n{nodes}{edges}]', encoding=encoding)
    assert topology(path, ",users=leaves") == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("<graphml><graph>", "", "not valid GraphML"),
        ("<html></html>", "", "not valid GraphML"),
        ("graph [ node [ id 0 ]", "", "not valid GML"),
        ("graph [ node [ id 0 ] edge [ source 0 target 7 ] ]", "", "undefined target 7"),
        ("graph [ ]", "", "no nodes"),
        ('{"nodes": [{"id": 1}]}', "", "lacks 'edges'"),
        ('{"nodes": [{"id": 1}], "edges": [{"source": 1, "target": 2}]}', "", "not listed"),
        ("graph [ node [ id 0 ] ]", ",caches=inner", "no inner nodes"),
        ("graph [ node [ id 0 ] ]", ",caches=leafs", "leaves"),
        ('{"edges": [[1, 2]], "users": [1], "caches": [2]}', ",users=leaves", "its own users"),
    ],
)
def test_a_broken_file_or_option_gets_a_clear_error(tmp_path, text, options, cause):
    (path := tmp_path / "graph").write_text(text)
    with pytest.raises(ValueError, match=cause):
        topology(path, options)


def test_a_graph_in_which_no_user_reaches_a_cache_is_refused(tmp_path):
    networkx.write_gml(STAR, path := tmp_path / "star.gml")
    with pytest.raises(ValueError, match="No user is within 0 hops"):
        make_topology(f"hops:path=[{path}],hops=0,users=leaves,caches=inner")
