"""Simulated flights for people: as files, and flown through the live chain. The only user of `streamcd_sim`."""
