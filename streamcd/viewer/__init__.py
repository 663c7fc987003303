"""The console and the report. Both read a run folder and nothing else."""
