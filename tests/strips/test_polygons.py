import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcd.errors import InputError, StoreError
from streamcd.io.changes import list_changes, read_changes, write_changes
from streamcd.strips import run_method
from streamcd.strips.changes import Changes
from streamcd.strips.polygons import inside
from streamcd.strips.s2cva import Edit, apply_edits, format_edits, parse_edits, polar
from streamcd.strips.tree import Tree

CHANGES = Changes(shape=(2, 4), pixels=np.arange(1, 7), vectors=np.float32([[x, 1] for x in (-9, -8, 2, 3, 7, 9)]))
TREE = Tree.from_paths([(0,), (1, 0), (1, 1)], np.array([0, 0, 1, 1, 2, 2]))


def box(left, right):
    return (left, -1), (right, -1), (right, 1e9), (left, 1e9)


def edited(*edits):
    return apply_edits(
        CHANGES, TREE, [Edit(action=action, nodes=nodes, polygons=rest) for action, nodes, *rest in edits]
    )


def test_ids_are_paths_with_the_larger_child_first():
    assert TREE.leaves == ("0.1.1", "0.1.2", "0.2")
    assert TREE.members("0.1").tolist() == [2, 3, 4, 5]
    assert [(node.id, node.parent, node.pixels, node.label) for node in TREE.nodes.values()][:3] == [
        ("0", None, 6, None),
        ("0.1", "0", 4, None),
        ("0.1.1", "0.1", 2, 1),
    ]
    assert CHANGES.paint(TREE.classes()).tolist() == [[0, 3, 3, 1], [1, 2, 2, 0]]


def test_polar_coordinates_are_the_magnitude_and_the_angle_to_the_first_eigenvector():
    plot = polar(CHANGES, TREE, "0.1")
    np.testing.assert_allclose(plot.magnitude, np.hypot([2, 3, 7, 9], 1))
    np.testing.assert_allclose(plot.direction, np.arctan2(1, [2, 3, 7, 9]))


def test_a_split_gives_each_polygon_a_child_and_one_more_to_the_rest():
    tree = edited(("split", ["0.1"], box(6, 8), box(100, 101), box(2.5, 8)))
    assert tree.leaves == ("0.1.1", "0.1.3", "0.1.4", "0.2")
    assert tree.classes().tolist() == [3, 3, 4, 2, 1, 4]


def test_collapsing_merging_and_dismissing():
    assert edited(("split", ["0"])).leaves == ("0",)
    assert edited(("merge", ["0.2", "0.1.2"])).classes().tolist() == [2, 2, 1, 1, 2, 2]
    assert edited(("merge", ["0.2", "0.1.2"]), ("merge", ["0.2", "0.1.1"])).classes().tolist() == [1] * 6
    assert edited(("dismiss", ["0.1"])).classes().tolist() == [3, 3, 0, 0, 0, 0]
    with pytest.raises(InputError, match=r"no node '0\.3'"):
        edited(("dismiss", ["0.3"]))


def test_a_concave_polygon():
    letter_u = (0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)
    assert inside(letter_u, np.array([0.5, 1.5, 1.5, 4]), np.array([2, 2, 0.5, 1])).tolist() == [
        True,
        False,
        True,
        False,
    ]


corners = st.tuples(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6))


@given(st.lists(st.lists(corners, min_size=3, max_size=6), max_size=3))
def test_polygons_come_back_exactly(polygons):
    edits = (Edit(action="split", nodes=["0.1"], polygons=polygons, strip=256), Edit(action="merge", nodes=["0"]))
    assert parse_edits(format_edits(edits)) == edits


def test_the_first_stored_format_still_reads():
    text = (
        '{"format": "streamcd-polygons", "version": 1, "edits": [{"action": "split", "nodes": ["0"], "polygons": %s}]}'
    )
    tree = apply_edits(CHANGES, TREE, parse_edits(text % "[[[0, 0], [20, 0], [0, 20]]]"))
    assert tree.classes().tolist() == [2, 2, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "version 2.*Upgrade"),
        ({"format": "geojson"}, "format"),
        ({"edits": None}, "edits"),
        ({"edits": [{"action": "split", "nodes": ["0"], "polygons": [[[0, 0], [1, 1]]]}]}, "at least 3"),
        ({"edits": [{"action": "split", "nodes": ["0", "0.1"]}]}, "one node"),
    ],
)
def test_bad_files_are_explained(change, words):
    with pytest.raises(InputError, match=f"mine.json.*{words}"):
        parse_edits(json.dumps(json.loads(format_edits([])) | change), "mine.json")


def test_stored_changes_give_what_the_images_give(five_kinds, tmp_path):
    before, after, _ = five_kinds
    first = run_method("s2cva", before, after)
    write_changes(tmp_path, 0, first.changes, first.automatic)
    assert list_changes(tmp_path) == [0]
    changes, tree = read_changes(tmp_path)
    edits = [Edit(action="split", nodes=["0"], polygons=[box(np.median(polar(changes, tree, "0").x), 1e9)])]
    guided = run_method("s2cva", before, after, polygons=edits)
    assert list(guided.before) == [1, 2]
    np.testing.assert_array_equal(guided.classes, changes.paint(apply_edits(changes, tree, edits).classes()))

    next(tmp_path.glob("changes/*")).write_bytes(b"PK")
    with pytest.raises(StoreError, match="damaged"):
        read_changes(tmp_path)
