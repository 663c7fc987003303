"""Compiling the aligners' kernels before the first line comes."""

import numpy as np

from streamcd.align.auto import make_aligner
from streamcd.align.ground import Ground
from streamcd.align.keypoints import shifts_at_keypoints
from streamcd.simd import LANES


def compile_aligners() -> None:
    """Align a tiny flight, which calls every kernel that any mode and the misregistration monitor use."""
    features = np.random.default_rng(0).standard_normal((16, 48, LANES), np.float32)
    make_aligner("grid", Ground.of(features, 4), features.shape[1]).push(features, None)
    shifts_at_keypoints(features, features, bands=0, enough=0)
