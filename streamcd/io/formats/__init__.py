"""One reader a format. `streamcd.io.cube.open_cube` picks among them."""
