import pytest

from streamcd.errors import InputError
from streamcd.io.run import Run, check_folder, claim_folder, is_run
from tests.io.run.made_up import INFO, files, open_writer, write_run


def test_a_run_is_never_overwritten_unasked(tmp_path):
    write_run(tmp_path, 64)
    (tmp_path / "report.html").write_text("old")
    before = files(tmp_path)
    for attempt in (check_folder, claim_folder, open_writer):
        with pytest.raises(InputError, match=r"already holds a run.*--overwrite"):
            attempt(tmp_path)
    check_folder(tmp_path, overwrite=True)
    assert files(tmp_path) == before
    assert write_run(tmp_path, 16, overwrite=True).lines == 16
    assert not (tmp_path / "report.html").exists()


@pytest.mark.parametrize("options", [{}, {"overwrite": True}, {"resume": True}])
def test_a_folder_that_is_no_run_is_left_alone(tmp_path, options):
    (tmp_path / "run.json").write_text('{"of": "another program"}')
    with pytest.raises(InputError, match="is not a run"):
        claim_folder(tmp_path, **options)
    with pytest.raises(InputError, match="is a file"):
        claim_folder(tmp_path / "run.json", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["run.json"]
    assert not is_run(tmp_path)
    assert not is_run(tmp_path / "run.json")


def test_overwriting_spares_the_commands_own_input(tmp_path):
    run = write_run(tmp_path / "run", 16).path
    (run / "recording.hdr").write_text("ENVI")
    (tmp_path / "link.hdr").symlink_to(run / "recording.hdr")
    for source in (run, run / "recording.hdr", tmp_path / "link.hdr", str(run / "recording.h5:variable")):
        with pytest.raises(InputError, match="would delete the input"):
            claim_folder(run, overwrite=True, inputs=[None, source])
    with pytest.raises(InputError, match="would delete the input"):
        open_writer(run, overwrite=True, info=INFO | {"reference": str(run / "site.zarr")})
    assert (run / "recording.hdr").exists()


def test_overwriting_does_not_follow_links(tmp_path):
    run = write_run(tmp_path / "run", 16).path
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos" / "one.png").touch()
    (run / "photos").symlink_to(tmp_path / "photos")
    claim_folder(run, overwrite=True)
    assert (tmp_path / "photos" / "one.png").exists()


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_recording_begun_after_the_claim_survives(tmp_path, overwrite):
    claim_folder(tmp_path, overwrite=overwrite)
    (tmp_path / "recording.bil").write_bytes(b"lines")
    claim_folder(tmp_path, overwrite=overwrite)
    write_run(tmp_path, 16, overwrite=overwrite)
    assert (tmp_path / "recording.bil").read_bytes() == b"lines"


def test_a_recording_that_another_process_left_is_a_run_to_resume(tmp_path):
    (tmp_path / ".streamcd-run").write_text("1 of another process\n")
    (tmp_path / "recording.bil").write_bytes(b"lines")
    with pytest.raises(InputError, match="already holds a run"):
        claim_folder(tmp_path)
    assert write_run(tmp_path, 16, resume=True).lines == 16
    assert (tmp_path / "recording.bil").exists()


def test_checking_makes_no_folder(tmp_path):
    check_folder(tmp_path / "new")
    with pytest.raises(InputError, match="no such folder"):
        Run(tmp_path / "new")
    with pytest.raises(InputError, match="Give one of them"):
        check_folder(tmp_path / "new", overwrite=True, resume=True)
