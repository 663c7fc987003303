"""Files in and out: cubes, the reference store, the run store, exports."""
