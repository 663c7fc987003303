"""The S2CVA explorer, in a real browser."""

import base64
import io
import shlex

import numpy as np
import pytest
from PIL import Image

from streamcd.io.changes import POLYGONS, read_changes, read_polygons
from streamcd.io.run import Run
from streamcd.pipeline.compare import Request, compare
from streamcd.strips.s2cva import apply_edits, polar
from streamcd.viewer.pictures import class_rgb
from streamcd_sim import landscape, transplant
from tests.viewer import runs
from tests.viewer.waiting import eventually

expect = pytest.importorskip("playwright.sync_api").expect


def settle(page):
    expect(page.locator("#explorer")).to_have_attribute("aria-busy", "false")


def open_node(page, node):
    page.locator(f"#tree button[value='{node}']").click()
    expect(page.locator("#node-name")).to_contain_text(f"Node {node}")
    settle(page)


def on_screen(page, points):
    """Where points of the plot lie in the window."""
    plot = page.locator("#plot")
    box = plot.bounding_box()
    left, top, scale = (float(plot.get_attribute(f"data-{name}")) for name in ("left", "top", "scale"))
    return [(box["x"] + (x - left) * scale, box["y"] + (top - y) * scale) for x, y in points]


def box_around(x, y):
    x0, x1, y0, y1 = x.min() - 0.2, x.max() + 0.2, y.min() - 0.2, y.max() + 0.2
    return [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]


def class_map(page):
    """RGBA, as the page shows it."""
    data = base64.b64decode(page.locator("#map").get_attribute("src").partition(",")[2])
    return np.asarray(Image.open(io.BytesIO(data)))


def shows_classes(page, *classes):
    """The colours of the three blocks of `runs.write_comparison`."""
    eventually(lambda: class_map(page)[5:30:10, 0, :3].tolist(), class_rgb(np.array(classes)).tolist())
    settle(page)


def test_split_merge_undo_and_the_class_map_follows(page, serve, tmp_path):
    run = runs.write_comparison(tmp_path / "pair")
    changes, automatic = read_changes(run)
    page.goto(serve(run))
    page.get_by_role("link", name="Explorer").click()
    settle(page)
    shows_classes(page, 1, 2, 2)

    open_node(page, "0.2")
    assert class_map(page)[5, 0, 3] < class_map(page)[15, 0, 3] == 255
    plot = polar(changes, automatic, "0.2")
    third = plot.members >= 20 * runs.SAMPLES
    (centre,) = on_screen(page, [(plot.x[third].mean(), plot.y[third].mean())])
    picture = Image.open(io.BytesIO(page.screenshot()))
    assert picture.getpixel(centre)[2] > 200  # the cluster is drawn where polygons will look for it

    corners = on_screen(page, box_around(plot.x[third], plot.y[third]))
    for corner in [*corners, corners[0]]:
        page.mouse.click(*corner)
    shows_classes(page, 1, 3, 2)
    saved = apply_edits(changes, automatic, read_polygons(run / POLYGONS))
    assert changes.paint(saved.classes())[5:30:10].tolist() == [[number] * runs.SAMPLES for number in (1, 3, 2)]

    page.get_by_label("Tick node 0.1", exact=True).check()
    page.get_by_label("Tick node 0.2.1").check()
    page.get_by_role("button", name="Merge").click()
    shows_classes(page, 1, 3, 1)
    page.keyboard.press("Control+z")
    shows_classes(page, 1, 3, 2)
    page.get_by_role("button", name="Redo").click()
    shows_classes(page, 1, 3, 1)

    page.reload()
    settle(page)
    shows_classes(page, 1, 3, 1)
    page.get_by_role("button", name="Undo").click()
    page.get_by_role("button", name="Undo").click()
    shows_classes(page, 1, 2, 2)
    assert read_polygons(run / POLYGONS) == ()


def test_the_command_shown_reproduces_a_lasso(page, serve, cli, tmp_path):
    scene = landscape(96, 96, 24, seed=3)
    for name, cube in zip(("before", "after"), transplant(scene.cube, scene.cover, seed=1, kinds=4), strict=False):
        np.save(tmp_path / f"{name}.npy", cube)
    run = tmp_path / "a run"
    compare(Request(before=tmp_path / "before.npy", after=tmp_path / "after.npy", method="s2cva"), run)
    page.goto(serve(run))
    expect(page.locator("#classes .card").first).to_be_visible()
    page.get_by_role("link", name="Explorer").click()
    settle(page)

    plot = polar(*read_changes(run), "0")
    left = plot.x < np.quantile(plot.x, 0.4)
    corners = on_screen(page, box_around(plot.x[left], plot.y[left]))
    page.mouse.move(*corners[0])
    page.mouse.down()
    for corner in corners[1:]:
        page.mouse.move(*corner)
    page.mouse.up()
    expect(page.locator("#class-count")).to_have_text("2 classes")

    words = shlex.split(page.locator("#command").text_content())
    cli(*words[1:])
    classes, shown = Run(words[-1]).read("classes"), class_map(page)
    assert not np.array_equal(classes, Run(run).read("classes"))
    np.testing.assert_array_equal(shown[..., 3] > 0, classes > 0)
    np.testing.assert_array_equal(shown[..., :3], class_rgb(classes))


def test_each_strip_has_its_own_edits(page, serve, tmp_path):
    run = runs.write_comparison(tmp_path / "pair", starts=(0, 40))
    page.goto(serve(run) + "explorer")
    open_node(page, "0.1")
    page.get_by_role("button", name="No change", exact=True).click()
    shows_classes(page, 0, 2, 2)

    page.get_by_label("Strip").select_option("40")
    shows_classes(page, 1, 2, 2)
    expect(page.locator("#undo")).to_be_disabled()
    page.get_by_role("button", name="Unsplit").click()
    shows_classes(page, 1, 1, 1)
    assert [(edit.action, edit.strip) for edit in read_polygons(run / POLYGONS)] == [("dismiss", 0), ("split", 40)]


def test_a_run_without_a_tree_says_how_to_make_one(page, serve, flight):
    page.goto(serve(flight) + "explorer")
    expect(page.get_by_role("alert")).to_contain_text("--method s2cva")
