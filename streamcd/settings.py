"""Every setting of a flight, with its default and its meaning."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from streamcd.errors import InputError

DetectorName = Literal[
    "cv-acd-joint", "cv-acd-l", "cv-acd-sl", "cva", "sam", "pcc", "scm", "dv", "jv", "hacd", "ec-hacd"
]
Chance = Annotated[float, Field(gt=0, lt=1)]

# What `plain` changes, unless the user sets it too.
_PLAIN = {
    "components": "all",
    "direction": "arrived",
    "whiten": False,
    "gate": "off",
    "destripe": False,
    "compensation": "off",
    "refine": False,
    "soften": False,
    "lcra": "off",
    "shrinkage": 0.0,
}


class Settings(BaseModel):
    """How a flight is processed. Results depend on these and on the lines, and on nothing else."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)

    align: Literal["auto", "grid", "geo", "track"] = "auto"
    """How lines are placed on the reference."""
    hint: tuple[float, float] | None = None
    """For `track`: the reference row and column near which the middle of the first line lies."""
    refine: bool = True
    """Refine the alignment pixel by pixel."""
    detector: DetectorName = "cv-acd-joint"
    """The line-by-line detector."""
    plain: bool = False
    """The detector as published, on the values as given."""
    pfa: float = Field(1e-4, gt=0, le=0.1)
    """The share of unchanged pixels allowed to alarm."""
    direction: Literal["both", "arrived", "left"] = "both"
    """What the `cv-acd` detectors look for."""
    window: int = Field(15, ge=3, le=63)
    """Side of the covariance window of `cv-acd-l`, in pixels; odd."""
    mean_window: int = Field(3, ge=1, le=15)
    """Side of the mean window of `cv-acd-l` and `cv-acd-sl`; odd."""
    shrinkage: float = Field(0.05, ge=0, le=1)
    """Share of the scene's covariance in each local one."""
    soften: bool = True
    """For `cv-acd-joint`: blur both images over 3 x 3 pixels, and the sharper one more."""
    lcra: Literal["off", "on", "symmetric"] = "off"
    """Local co-registration adjustment: each pixel takes its lowest score over small shifts."""
    lcra_radius: int | None = Field(None, ge=1, le=6)
    """The largest such shift in pixels. Unset, the measured misregistration sizes and centres the window."""
    components: Annotated[int, Field(ge=1, le=127)] | Literal["all"] = 15
    """Size of the noise-whitened subspace, or "all" for every band."""
    whiten: bool = True
    """Give the noise unit variance in every band, at every brightness."""
    gate: Literal["either", "flight", "off"] = "either"
    """Adaptive band selection: keep a band where it stands above the noise in either image, or in the flight."""
    gate_pf: Chance = 1e-5
    """The gate's chance of passing pure noise."""
    gate_pd: Chance = 0.999
    """The gate's chance of detecting the weakest signal that it keeps."""
    binning: int = Field(1, ge=1, le=256)
    """Average this many neighbouring bands into one."""
    destripe: bool = True
    """Remove the pattern that each detector column leaves along the flight."""
    compensation: Literal["equalise", "chronochrome", "off"] = "equalise"
    """How the reference follows the flight's light: covariance equalisation or chronochrome."""
    dark: Path | None = None
    """A cube of dark lines, whose mean is subtracted from raw counts."""
    flat: Path | None = None
    """A cube of lines over a uniform target, which evens out the columns' gains."""
    warmup: int = Field(96, ge=32, le=1024)
    """Lines from which noise, light and threshold are first estimated."""
    strips: tuple[str, ...] = ("s2cva", "msu")
    """Batch methods run on completed strips, or "none"."""
    strip_lines: int = Field(256, ge=32, le=4096)
    """Lines in a strip."""
    threads: int | None = Field(None, ge=1, le=256)
    """Threads for the kernels; unset, one a core and at most 8. Results do not depend on it."""
    cache_mb: int = Field(64, ge=16)
    """Memory for reference tiles."""

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_explain(error, list(type(self).model_fields))) from None

    @model_validator(mode="before")
    @classmethod
    def _apply_plain(cls, values: Any) -> Any:
        return _PLAIN | values if isinstance(values, dict) and values.get("plain") is True else values

    @field_validator("strips", mode="before")
    @classmethod
    def _split_names(cls, names: Any) -> Any:
        if isinstance(names, str):
            names = names.split(",")
        if not isinstance(names, list | tuple):
            return names
        return tuple(dict.fromkeys(n for n in (str(name).strip().lower() for name in names) if n not in ("", "none")))

    @model_validator(mode="after")
    def _check_windows(self) -> Self:
        if self.window % 2 == 0 or self.mean_window % 2 == 0:
            raise ValueError(f"window ({self.window}) and mean_window ({self.mean_window}) must be odd")
        return self


class Config(Settings):
    """What a settings file holds: a flight's settings, and how the commands reach the network."""

    publish: str | None = None
    """Endpoint of a PUB socket for detections and status."""
    keys: Path | None = None
    """Folder of CURVE keys, as `streamcd keys` makes them."""
    insecure: bool = False
    """Allow an address beyond loopback without keys."""

    def settings(self) -> Settings:
        """The part that a pipeline takes."""
        return Settings(**self.model_dump(include=self.model_fields_set & set(Settings.model_fields)))


def _explain(error: ValidationError, known: list[str]) -> str:
    from difflib import get_close_matches

    problems: dict[str, str] = {}
    for item in error.errors():
        name = str(item["loc"][0]) if item["loc"] else ""
        if item["type"] == "extra_forbidden":
            close = get_close_matches(name, known, 1)
            problems[name] = f"there is no setting '{name}'" + (f"; did you mean '{close[0]}'?" if close else "")
        elif name:
            problems.setdefault(name, f"{name} = {item['input']!r}: {item['msg'][0].lower()}{item['msg'][1:]}")
        else:
            problems[name] = item["msg"].removeprefix("Value error, ")
    return "Bad settings: " + "; ".join(problems.values())
