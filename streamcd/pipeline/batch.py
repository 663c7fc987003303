"""Many flights over one reference, each a task on a Dask cluster whose workers see the same files."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from streamcd.errors import InputError, StreamcdError
from streamcd.io import archive
from streamcd.io.cube import open_cube
from streamcd.io.reference import Reference, is_reference
from streamcd.io.run import Run, check_folder, claim_folder, is_run, update_summary
from streamcd.io.run.folder import update_info
from streamcd.io.run.resume import check_settings
from streamcd.pipeline.cluster import check_cluster, cluster
from streamcd.pipeline.prepare import prepared
from streamcd.pipeline.replay import replay
from streamcd.pipeline.source import FlightSource
from streamcd.pipeline.strips import check_methods
from streamcd.settings import Settings
from streamcd.viewer.report import write_report


@dataclass(frozen=True, kw_only=True)
class Job:
    """One flight's files. The paths are absolute, since a worker has a folder of its own."""

    flight: Path
    reference: Path
    out: Path
    igm: Path | None
    poses: Path | None
    fov: float | None

    def inputs(self, settings: Settings) -> list[Path]:
        paths = (self.flight, self.reference, self.igm, self.poses, settings.dark, settings.flat)
        return [path for path in paths if path]

    def stamp(self, settings: Settings) -> dict[str, Any]:
        """Changes when one of the inputs does."""
        return {"inputs": archive.stamp(self.inputs(settings)), "fov": self.fov}


@dataclass(frozen=True)
class Outcome:
    job: Job
    summary: dict[str, Any] = field(default_factory=dict)
    skipped: bool = False  # an earlier batch finished it
    error: Exception | None = None


def process_flights(
    flights: Sequence[Path],
    reference: Path,
    settings: Settings,
    *,
    out: Path,
    igm: Sequence[str] | None = None,
    poses: Sequence[str] | None = None,
    fov: float | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> Generator[Outcome, None, None]:
    """Give each flight a run in `out`, and yield each outcome when it is known. A run that was cut short is resumed.

    `igm` and `poses` are as `archive.list_flights` takes them.
    """
    check_cluster(scheduler, workers)
    check_methods(settings.strips)
    settings = settings.model_copy(update={n: p.absolute() for n in ("dark", "flat") if (p := getattr(settings, n))})
    search = _is_georeferenced(reference) and settings.align in ("auto", "geo")
    listed = archive.list_flights(flights, igm, poses, search=search)
    if (fov is None) != all(entry.poses is None for entry in listed):
        raise InputError("--poses and --fov belong together. Give both, or neither.")
    folders = archive.run_folders([entry.flight for entry in listed], out.absolute())
    jobs = [
        Job(reference=reference.absolute(), out=folder, fov=fov if entry.poses else None, **vars(entry))
        for entry, folder in zip(listed, folders, strict=True)
    ]
    inputs = [path for job in jobs for path in job.inputs(settings)]
    earlier = {job: _look_up(job, settings, overwrite, inputs) for job in jobs}
    yield from filter(None, earlier.values())
    jobs = [job for job in jobs if earlier[job] is None]
    if not jobs:
        return
    with prepared(reference, settings, folder=out) as store, cluster(scheduler, workers, tasks=len(jobs)) as pool:
        for job in jobs if overwrite else ():  # here, so that a task which is begun again only ever resumes
            claim_folder(job.out, overwrite=True, inputs=inputs)
        settings = settings.model_copy(update={"threads": settings.threads or pool.threads})
        for job, result in pool.each(partial(_fly, store=store.absolute(), settings=settings), jobs):
            yield Outcome(job, error=result) if isinstance(result, Exception) else result


def _is_georeferenced(reference: Path) -> bool:
    if is_reference(reference):
        return Reference(reference).georeference is not None
    with open_cube(reference) as cube:
        return cube.georeference is not None


def _look_up(job: Job, settings: Settings, overwrite: bool, inputs: list[Path]) -> Outcome | None:
    """The outcome of a job that need not or cannot run."""
    try:
        check_folder(job.out, overwrite=overwrite, resume=not overwrite, inputs=inputs)
        if is_run(job.out) and not overwrite:
            check_settings(job.out, settings.model_dump(mode="json"))
            summary = Run(job.out).summary() or {}
            if summary.get("batch") == job.stamp(settings):
                return Outcome(job, summary, skipped=True)
        FlightSource(job.flight, igm=job.igm, poses=job.poses, fov=job.fov).close()  # before its old run is deleted
    except (StreamcdError, OSError) as error:
        return Outcome(job, error=error)
    return None


def _fly(job: Job, *, store: Path, settings: Settings) -> Outcome:
    """On a worker."""
    stamp = job.stamp(settings)
    summary = replay(job.flight, store, settings, out=job.out, igm=job.igm, poses=job.poses, fov=job.fov, resume=True)
    if store != job.reference:  # which was prepared for this batch alone
        update_info(job.out, reference=str(job.reference))
        write_report(job.out)
    update_summary(job.out, batch=stamp)
    return Outcome(job, summary)
