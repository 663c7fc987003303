import os

from streamcd.io.run.durable import remove_drafts


def test_only_the_drafts_of_other_processes_are_cleared_away(tmp_path):
    """A live flight's recorder writes its files while the run is being set up in the same folder."""
    own, left = (tmp_path / f".recording.json.{pid}-1.draft" for pid in (os.getpid(), os.getpid() + 1))
    own.touch()
    left.touch()
    remove_drafts(tmp_path)
    assert list(tmp_path.iterdir()) == [own]
