"""Scenes, revisits and faults with known truth, to try streamcd on.

>>> pair = revisit(landscape(96, 96, 32, seed=1), seed=1, objects=4)
>>> pair.flight.shape, [item.kind for item in pair.objects]
((96, 96, 32), ['arrived', 'left', 'sub-pixel', 'camouflaged'])
"""

from streamcd_sim.camera import Faults, Noise
from streamcd_sim.implants import Implant
from streamcd_sim.motion import Motion
from streamcd_sim.revisits import Revisit, revisit
from streamcd_sim.scene import Scene
from streamcd_sim.survey import Survey
from streamcd_sim.terrain import COVERS, landscape
from streamcd_sim.transplants import transplant

__all__ = [
    "COVERS",
    "Faults",
    "Implant",
    "Motion",
    "Noise",
    "Revisit",
    "Scene",
    "Survey",
    "landscape",
    "revisit",
    "transplant",
]
