import numpy as np
import pytest
from scipy import ndimage

from streamcd.detect.objects import GAP, LONGEST, Joiner


def join(mask, scores=None, block=8):
    mask = np.pad(mask, ((0, 8), (0, 0))).astype(np.uint8)
    scores = np.ones(mask.shape) if scores is None else np.pad(scores, ((0, 8), (0, 0)))
    arrays, joiner = (mask, scores, *np.indices(mask.shape)), Joiner()
    blobs = [blob for top in range(0, len(mask), block) for blob in joiner.push(*(a[top:][:block] for a in arrays))]
    assert not joiner.open
    return blobs


def box(blob):
    return blob.first_line, blob.last_line, blob.first_sample, blob.last_sample, blob.pixels


@pytest.mark.parametrize("seed", range(4))
def test_small_objects_are_the_connected_patches(seed):
    rng = np.random.default_rng(seed)
    mask, scores = rng.random((70, 60)) < 0.03, rng.random((70, 60))
    labels = ndimage.label(ndimage.maximum_filter(mask, GAP), np.ones((3, 3)))[0] * mask
    expected = []
    for label in np.unique(labels[mask]):
        lines, samples = np.nonzero(labels == label)
        bounds = lines.min(), lines.max(), samples.min(), samples.max(), len(lines)
        expected.append((*bounds, scores[lines, samples].max(), lines.sum(), samples.sum()))
    blobs = join(mask, scores)
    assert sorted((*box(blob), blob.peak[0], *blob.position_sum) for blob in blobs) == sorted(expected)
    assert all(scores[blob.peak[1:]] == blob.peak[0] for blob in blobs)


def test_every_alarm_is_reported_once_however_lines_are_batched():
    mask = np.random.default_rng(0).random((90, 80)) < 0.1
    boxes = [[box(blob) for blob in join(mask, block=block)] for block in (1, 7, 200)]
    assert boxes[0] == boxes[1] == boxes[2]
    assert sum(found[-1] for found in boxes[0]) == mask.sum()


def test_two_arms_that_meet_are_one_object():
    mask = np.zeros((20, 40), bool)
    mask[2:12, [5, 30]] = mask[12, 5:31] = True
    assert [box(blob) for blob in join(mask)] == [(2, 12, 5, 30, 46)]


@pytest.mark.parametrize(("side", "objects"), [(2, 2), (7, 1)])
def test_only_a_large_object_reaches_over_a_road(side, objects):
    mask = np.zeros((30, 20), bool)
    mask[:side, :side] = mask[side + 3 : 2 * side + 3, :side] = True
    assert len(join(mask)) == objects


def test_an_object_is_given_as_soon_as_it_cannot_grow():
    joiner, line = Joiner(), np.ones((1, 5), np.uint8)
    counts = [len(joiner.push(line * (number == 0), line, line, line)) for number in range(GAP + 2)]
    assert counts == [0] * GAP + [1, 0]


def test_an_endless_object_comes_in_pieces():
    assert [blob.pixels for blob in join(np.ones((LONGEST + 10, 1), bool))] == [LONGEST, 10]
