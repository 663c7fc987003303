"""Finding the reference pixels that lie under each scan line."""
