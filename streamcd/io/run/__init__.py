"""A run: the folder that holds the results of one flight or comparison. Its format is in docs/runs.md."""

from streamcd.io.run.folder import check_folder, claim_folder, is_run, update_summary
from streamcd.io.run.reader import Run
from streamcd.io.run.records import ClassSummary
from streamcd.io.run.writer import RunWriter

__all__ = ["ClassSummary", "Run", "RunWriter", "check_folder", "claim_folder", "is_run", "update_summary"]
