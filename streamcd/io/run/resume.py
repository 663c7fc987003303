"""Whether a run may be continued with what is on offer now."""

import json
from pathlib import Path
from typing import Any

from streamcd.errors import InputError
from streamcd.io.run.durable import to_json
from streamcd.io.run.folder import MANIFEST, read_manifest

_FREE_SETTINGS = {"threads", "cache_mb"}  # results do not depend on them
_REFERENCE_KEYS = ("reference_shape", "georeference", "wavelengths")


def has_begun(path: Path) -> bool:
    """Whether there is anything to go on with. A flight that was stopped before its first line has no digest."""
    return (path / MANIFEST).exists() and read_manifest(path)["info"].get("flight_digest", "") is not None


def check_settings(path: Path, settings: dict[str, Any]) -> None:
    """Refuse settings other than those that the run began with."""
    old, new = read_manifest(path)["info"].get("settings") or {}, json.loads(to_json(settings))
    changes = [
        f"{name} was {json.dumps(old[name])} and is now {json.dumps(new[name])}"
        for name in old
        if name in new and name not in _FREE_SETTINGS and old[name] != new[name]
    ]
    if changes:
        raise _refusal(path, f"it began with other settings ({'; '.join(changes)})")


def check_resume(path: Path, kind: str, samples: int, info: dict[str, Any]) -> None:
    """Refuse another flight, another reference or other settings. A reference with a digest may have moved."""
    manifest = read_manifest(path)
    old, new = manifest["info"], json.loads(to_json(info))

    def differs(key: str) -> bool:
        return key in old and key in new and old[key] != new[key]

    if manifest["kind"] != kind:
        raise _refusal(path, f"it holds a {manifest['kind']}, not a {kind}")
    if manifest["samples"] != samples:
        raise _refusal(path, f"it holds another flight, of {manifest['samples']} samples and not {samples}")
    if differs("flight"):
        raise _refusal(path, f"it holds the flight '{old['flight']}', not '{new['flight']}'")
    if differs("flight_digest"):
        raise _refusal(path, "it holds another flight of the same name, whose first line differs")
    check_settings(path, new.get("settings") or {})
    if "reference_digest" in old and "reference_digest" in new:
        other = differs("reference_digest")
    else:
        other = differs("reference") and Path(str(old["reference"])).resolve() != Path(str(new["reference"])).resolve()
    if other or any(map(differs, _REFERENCE_KEYS)):
        raise _refusal(path, f"it began with another reference, then at {old.get('reference')}")


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(f"Cannot resume {path}: {cause}. Give what it began with, or start afresh with --overwrite.")
