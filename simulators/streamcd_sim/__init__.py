"""Scenes, revisits and faults with known truth, to try streamcd on."""
