"""What the console's pages ask for. These routes are theirs alone, and no interface for other programs."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.background import BackgroundTask
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from streamcd.errors import InputError
from streamcd.io.run import is_run
from streamcd.io.run.durable import to_json
from streamcd.strips.polygons import Edit
from streamcd.viewer.cards import class_cards, detection_card
from streamcd.viewer.pictures import encode
from streamcd.viewer.report import render_report, report_policy, save_report
from streamcd.viewer.tiles import MAX_LEVEL, render_tile
from streamcd.viewer.watch import Watch

STATIC = Path(__file__).with_name("static")
MAX_BODY_BYTES = 2**20
MOST_CLASSES = 60

Count = Annotated[int, Field(ge=0, lt=2**53)]


class Query(BaseModel):
    """Every parameter of every GET, each with its bounds."""

    model_config = ConfigDict(allow_inf_nan=False)

    run: str | None = None
    layer: str = Field("flight_rgb", pattern=r"^(flight_rgb|reference_rgb|score|classes_[\w-]+)$")
    level: int = Field(0, ge=0, le=MAX_LEVEL)
    row: Count = 0
    col: Count = 0
    show: Literal["all", "open", "confirmed", "dismissed"] = "all"
    order: Literal["rank", "newest"] = "rank"
    position: Count = 0
    limit: int = Field(50, ge=1, le=500)
    start: Count = 0
    stop: Count = 0
    id: Count = 0
    back: bool = False
    method: str = ""
    strip: Count | None = None
    node: str = "0"
    left: float = 0.0
    top: float = 0.0
    side: float = Field(1.0, ge=1e-30)
    rows: int = Field(1, ge=1, le=1024)
    cols: int = Field(1, ge=1, le=1024)


class Verdict(BaseModel):
    id: Count
    verdict: Literal["confirmed", "dismissed"] | None


class Undo(BaseModel):
    strip: Count


Model = TypeVar("Model", bound=BaseModel)


def _checked(model: type[Model], given: bytes | dict[str, str]) -> Model:
    try:
        return model.model_validate_json(given) if isinstance(given, bytes) else model.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"Bad request: {'.'.join(map(str, first['loc']))} {first['msg']}.") from None


def _open(request: Request) -> tuple[Watch, Query]:
    query = _checked(Query, dict(request.query_params))
    return request.app.state.catalog.watch(query.run), query


async def _body(request: Request, model: type[Model]) -> Model:
    if request.headers.get("content-type") != "application/json":  # which no form of another site can send
        raise InputError("Bad request: the body must be application/json.")
    body = b""
    async for part in request.stream():
        body += part
        if len(body) > MAX_BODY_BYTES:
            raise InputError(f"Bad request: the body is over {MAX_BODY_BYTES} bytes.")
    return _checked(model, body)


def _json(value: Any, then: BackgroundTask | None = None) -> Response:
    return Response(to_json(value), media_type="application/json", background=then)


async def home(request: Request) -> Response:
    one_run = "run" in request.query_params or is_run(request.app.state.catalog.root)
    return HTMLResponse((STATIC / ("console.html" if one_run else "runs.html")).read_bytes())


async def explorer(request: Request) -> Response:
    return HTMLResponse((STATIC / "explorer.html").read_bytes())


async def report(request: Request) -> Response:
    return HTMLResponse(render_report(_open(request)[0].run), headers={"Content-Security-Policy": report_policy()})


async def runs(request: Request) -> Response:
    return _json(request.app.state.catalog.listing(_checked(Query, dict(request.query_params)).limit))


async def state(request: Request) -> Response:
    return _json(_open(request)[0].state())


async def tile(request: Request) -> Response:
    watch, query = _open(request)
    found = render_tile(watch.run, query.layer, query.level, query.row, query.col, watch.score_span())
    return Response(found[0], media_type=found[1]) if found else Response(status_code=404)


async def detections(request: Request) -> Response:
    watch, query = _open(request)
    return _json(watch.review.page(query.show, query.order, query.position, query.limit))


async def neighbour(request: Request) -> Response:
    watch, query = _open(request)
    return _json(watch.review.neighbour(query.show, query.order, query.id, back=query.back))


async def marks(request: Request) -> Response:
    watch, query = _open(request)
    return _json(watch.review.marks(query.start, query.stop))


async def detection(request: Request) -> Response:
    watch, query = _open(request)
    if (found := watch.run.detection(query.id)) is None:
        raise InputError(f"The run has no detection {query.id}.")
    verdict = watch.run.verdicts().get(found.id)
    return _json({"card": detection_card(watch.run, found, verdict), "verdict": verdict})


async def verdict(request: Request) -> Response:
    given, run = await _body(request, Verdict), _open(request)[0].run
    run.set_verdict(given.id, given.verdict)

    async def renew_report() -> None:
        save_report(run)

    return _json({}, BackgroundTask(renew_report) if run.finished else None)


async def classes(request: Request) -> Response:
    watch, query = _open(request)
    return _json(class_cards(watch.run, watch.run.classes().get(query.method, {}), MOST_CLASSES))


async def tree(request: Request) -> Response:
    watch, query = _open(request)
    return _json(watch.explorer(query.strip).describe(query.node))


async def density(request: Request) -> Response:
    watch, query = _open(request)
    image = watch.explorer(query.strip).density(
        query.node, (query.left, query.top), query.side, (query.rows, query.cols)
    )
    return Response(encode(image), media_type="image/png")


async def edit(request: Request) -> Response:
    given = await _body(request, Edit)
    _open(request)[0].explorer(given.strip).add(given)
    return _json({})


async def undo(request: Request) -> Response:
    given = await _body(request, Undo)
    undone = _open(request)[0].explorer(given.strip).undo()
    return _json(undone.model_dump() if undone else None)


ROUTES = [
    Route("/", home),
    *(Route(f"/{page.__name__}", page) for page in (explorer, report)),
    *(Route(f"/api/{get.__name__}", get) for get in (runs, state, tile, detections, neighbour, marks, detection)),
    *(Route(f"/api/{get.__name__}", get) for get in (classes, tree, density)),
    *(Route(f"/api/{post.__name__}", post, methods=["POST"]) for post in (verdict, edit, undo)),
]
