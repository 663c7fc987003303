import re
import tomllib
from pathlib import Path

import pytest

from streamcd.errors import InputError
from streamcd.io.settings_file import default_settings_text, load_config
from streamcd.settings import Config

CLEAN = '# Fl\u00fcge\ndetector = "cv-acd-l"\npfa = 0.001\nrefine = false\nhint = [12.5, 30]\nstrips = ["msu"]\n'
EXPECTED = Config(detector="cv-acd-l", pfa=1e-3, refine=False, hint=(12.5, 30), strips=("msu",))


@pytest.fixture
def load(tmp_path):
    def load(text, *more, encoding="utf-8"):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "s.toml", *more)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(load, encoding):
    assert load(CLEAN.replace("\n", "\r\n"), encoding=encoding) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.upper(),
        CLEAN.replace("0.001", "0,001  # rare"),
        CLEAN.replace('"cv-acd-l"', "\u201cCV_ACD_L\u201d"),
        CLEAN.replace('"', "").replace("false", "No"),
        CLEAN.replace("[12.5, 30]", "12,5; 30"),
        CLEAN.replace("[12.5, 30]", '"12.5,30"'),
        CLEAN.replace(" = ", "\xa0=\xa0"),
        CLEAN.replace(" = ", ";").replace("\n", ";\n;;\n"),
        "[streamcd]\n" + CLEAN,
        "Settings of 3 May\n\n" + CLEAN.replace('["msu"]', '[\n  "msu", # slow\n]'),
    ],
)
def test_spellings(load, text):
    assert load(text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("warmup = 1,024", "Write 1024 or 1.024"),
        ("pfa = 0.01\nPFA = 0.02", "set twice"),
        ("pfaa = 0.01", "did you mean 'pfa'"),
        ("pfa = 3", "pfa = 3"),
        ("pfa 0.01\nalign = grid", "line 1"),
        ("align = grid\nwhat now", "line 2"),
        ("hint = 1,5,2", "not two numbers"),
        ("just some words", "no settings"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(load, text, cause):
    with pytest.raises(InputError, match=f"s.toml.*{cause}"):
        load(text)


def test_options_win_over_assignments_and_those_over_the_file(load):
    config = load("pfa = 0.01\nwindow = 9\nbinning = 2", ["pfa=0.02", "Window=11"], {"pfa": 0.03, "hint": "-4,5"})
    assert (config.pfa, config.window, config.binning, config.hint) == (0.03, 11, 2, (-4, 5))


def test_assignments():
    config = load_config(None, ["plain=Yes", "components=8", "lcra-radius=none", "lcra=true", "gate=false"])
    assert config == Config(plain=True, components=8, lcra="on", gate="off")
    with pytest.raises(InputError, match="NAME=VALUE"):
        load_config(None, ["plain"])


def test_paths_are_relative_to_the_file_that_gives_them(load, tmp_path):
    config = load('dark = "Cal/Dark #1.hdr"\nkeys = "/etc/keys"', ["flat=flat.hdr"])
    assert (config.dark, config.keys, config.flat) == (
        tmp_path / "Cal/Dark #1.hdr",
        Path("/etc/keys"),
        Path("flat.hdr"),
    )
    assert str(load(r'flat = "new\flat.hdr"').flat).endswith(r"new\flat.hdr")


def test_the_printed_file_holds_every_default(load):
    text = default_settings_text()
    assert load(text).model_fields_set == set()
    active = re.sub(r"(?m)^# (?=\w+ = )", "", text)
    assert list(tomllib.loads(active)) == list(Config.model_fields)
    assert load(active).model_dump() == Config().model_dump()
