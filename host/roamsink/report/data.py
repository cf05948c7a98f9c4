"""What a report is about: a saved comparison or a trace, read and summed up in a sentence."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from ..errors import InputError, some
from ..planner import Problem, fixed_routing_bound_s
from ..planner.costs import analytic_costs
from ..scenario import Scenario
from ..study.choices import best_static_place
from ..study.compare import saved_files
from ..study.dead import MODEL_DOUBT, TimeToDead
from ..study.pooling import Difference
from ..study.saved.provenance import Provenance, versions
from ..study.saved.run_history import RunHistories, RunHistory
from ..study.saved.scene import HISTORY, SCENE, Scene, Stored, load
from ..study.verdict import PAYING_GAIN, Verdict
from ..traces.folder import MANIFEST, read_manifest
from ..traces.records import Reader
from ..words import delivered_share, span, title_of
from .belonging import describes, flat, own_scene
from .repeat import Repeat, repeat
from .replay import Replay

log = logging.getLogger(__name__)

ONE_FIELD = "Intervals are over seeds on one field, and say nothing of other fields."
_FIXED_BOUND = "Bound, uniform routing"


class Lifetime(Stored):
    """A row of a comparison's results."""

    policy: str
    routing: str = "uniform"
    lifetime_s: float | None = Field(gt=0)
    ci95_s: float | None = Field(default=None, ge=0)
    gain: float | None = None
    share_of_bound: float | None = None
    latency_s: float | None = None
    fast_forward: bool = False
    delivered: int = 0
    dropped: int = 0
    dead: list[TimeToDead] = Field(default_factory=list)
    # The row's title, if it does not stand for a policy.
    name: str | None = None

    @property
    def title(self) -> str:
        return self.name or title_of(self.policy, self.routing)


class _Comparison(Stored):
    engine: str
    fast_forward: bool = False
    ledger: str = "paper"
    motes: int
    sites: int
    seeds: list[int] = Field(default_factory=list)
    topologies: int = 1
    skipped_fields: list[int] = Field(default_factory=list)
    results: list[Lifetime]
    differences: list[Difference] = Field(default_factory=list)
    bounds: dict[str, float | None]
    verdict: Verdict | None = None
    plan: dict[str, Any] | None = None
    scenario: dict[str, Any] = Field(default_factory=dict)
    provenance: Provenance = Provenance()


class _Emulated(Lifetime):
    duration_s: float | None = None


class _Manifest(Stored):
    source: str = "field"
    result: _Emulated | None = None
    scenario: dict[str, Any] = Field(default_factory=dict)
    provenance: Provenance = Provenance()


@dataclass(frozen=True, eq=False)
class ReportData:
    answer: str
    # A sentence on what was run, or logged.
    setting: str
    lifetimes: list[Lifetime]
    bounds_s: dict[str, float]
    scene: Scene | None
    stories: list[RunHistory]
    settings: dict[str, Any]
    provenance: Provenance
    inputs: list[Path]
    is_trace: bool = False
    notes: list[str] = field(default_factory=list)
    # Each policy that the page names, with its routing.
    policies: list[tuple[str, str]] = field(default_factory=list)
    repeat: Repeat | None = None
    differences: list[Difference] = field(default_factory=list)
    # What intervals are over: "seeds" or "fields".
    over: str = "seeds"


def read_report_data(
    path: Path, scenario: Scenario | None, progress: Callable[[float], None] | None
) -> ReportData:
    if (path / "comparison.json").is_file():
        path /= "comparison.json"
    if path.name in (MANIFEST, SCENE, HISTORY, "results.csv") and path.is_file():
        return read_report_data(path.parent, scenario, progress)
    if path.suffix.lower() == ".json" and path.is_file():
        if scenario is not None:
            log.warning("--scenario is ignored: a comparison holds its own.")
        return _comparison(path)
    return _trace(path, scenario, progress)


def _comparison(path: Path) -> ReportData:
    saved, history = load(_Comparison, path), path.with_name(HISTORY)
    histories = load(RunHistories, history) if history.is_file() else None
    notes = [] if saved.verdict is None else str(saved.verdict).split("\n")
    own = [row.lifetime_s for row in saved.results], saved.provenance.scenario_sha256
    if histories is None or (histories.lifetimes_s, histories.scene.scenario_sha256) != own:
        histories = None
        notes.append(f"There is no map: it needs the {HISTORY} that `compare --out` saves too.")
        log.warning("%s", notes[-1])
    seeds = f"{len(saved.seeds)} seed{'s' * (len(saved.seeds) != 1)}"
    engine = "flow model" if saved.engine == "model" else "firmware in the emulator"
    engine += ", fast-forwarded" * saved.fast_forward
    if saved.ledger == "paper":
        notes.append(
            "Energy follows the paper's ledger, in which only frames cost. Real radios also pay to "
            "listen, which shortens lifetimes and shrinks the gain."
        )
    notes += _scope(saved)
    bounds_s = {
        _FIXED_BOUND: saved.bounds.get("fixed_routing_s"),
        "Bound, any routing": saved.bounds.get("any_routing_s"),
    }
    again = repeat(path, saved.provenance.command)
    if saved.plan and saved.plan.get("status") == "time_limit":
        again.notes.append("OPT may come out otherwise: its solver stopped at the time limit.")
    name, pooled = f"{histories.scene.name}: " if histories else "", saved.topologies > 1
    where = f"{saved.motes:,} motes, {saved.sites} sites"
    if pooled:
        where, seeds = (
            f"{saved.topologies} random fields of {saved.motes:,} motes",
            f"{seeds} on each",
        )
    return ReportData(
        answer=_answer(saved.results, "these fields" if pooled else "this network"),
        setting=f"{name}{where}; {engine}, {saved.ledger} ledger, {seeds}.",
        lifetimes=saved.results,
        bounds_s={name: bound_s for name, bound_s in bounds_s.items() if bound_s},
        scene=histories.scene if histories else None,
        stories=histories.runs if histories else [],
        settings=saved.scenario,
        provenance=saved.provenance,
        inputs=[path, *saved_files(path.parent)],
        notes=notes,
        policies=[(row.policy, row.routing) for row in saved.results],
        repeat=again,
        differences=saved.differences,
        over="fields" if pooled else "seeds",
    )


def _scope(saved: _Comparison) -> list[str]:
    """What the figures speak of."""
    notes = [ONE_FIELD] if len(saved.seeds) > 1 else []
    if saved.topologies > 1:
        notes = ["Lifetimes and bounds are means over the fields. The map is of the first."]
    if saved.skipped_fields:
        notes.append(f"Fields that were drawn but disconnected: {len(saved.skipped_fields)}.")
    if saved.engine == "model" and any(row.dead for row in saved.results):
        notes.append(MODEL_DOUBT)
    return notes


def _answer(results: list[Lifetime], what: str) -> str:
    ended = sorted((row for row in results if row.lifetime_s), key=lambda r: -(r.lifetime_s or 0))
    if not ended:
        return "No run reached the first death."
    moving = next((row for row in ended if row.policy != "static"), None)
    static = next((row for row in ended if row.policy == "static"), None)
    if not (moving and static and moving.lifetime_s and static.lifetime_s):
        return f"The network lasts {span(ended[0].lifetime_s)} under {ended[0].title}."
    gain = moving.lifetime_s / static.lifetime_s
    facts = f"{span(moving.lifetime_s)} under {moving.title}, against {span(static.lifetime_s)}"
    facts += " with a static sink"
    if gain < PAYING_GAIN:
        return f"Moving the sink does not pay here: {facts}."
    other = moving.routing.rpartition(":")[2]
    how = "" if moving.routing == static.routing else f", with {other} routing,"
    return f"Moving the sink{how} makes {what} last {gain:.1f} times as long: {facts}."


def _trace(
    path: Path,
    scenario: Scenario | None,
    progress: Callable[[float], None] | None,
    logs_only: bool = False,
) -> ReportData:
    reader = Reader(path, progress)
    stored = {} if logs_only else read_manifest(path)
    manifest = load(_Manifest, path / MANIFEST, {"source": "field", **stored})
    settings, made_by, scene, bounds_s = manifest.scenario, manifest.provenance, None, {}
    notes = []
    if logs_only:
        notes.append(f"{MANIFEST} is left out: its duration or readings do not fit these logs.")
    if manifest.source == "emulator" and manifest.result is None:
        notes.append("The emulation was cut off, or is still running.")
    if scenario is not None:
        if others := _other_settings(scenario, manifest.scenario):
            notes.append(
                f"The figures may not hold: the trace was made with another {some(others)} "
                f"than {scenario.name} has."
            )
        network = scenario.network
        scene = Scene.of(scenario, best_static_place(network)[1], links=True)
        bounds_s[_FIXED_BOUND] = fixed_routing_bound_s(
            Problem.of(network, analytic_costs(scenario))
        )
        settings = scenario.settings.model_dump(exclude_none=True)
        made_by = made_by.model_copy(update={"sha256": dict(scenario.inputs)})
    elif (path / SCENE).is_file():
        scene = own_scene(path / SCENE, made_by, settings)
        if scene is None:
            notes.append(f"{SCENE} is left out: {MANIFEST} does not show it to be this run's.")
    replay, result = Replay(reader, scene), manifest.result
    history = replay.story(
        result.title if result else "This trace",
        replay.emptied_s or (result and result.lifetime_s) or None,
    )
    if not history.motes:
        raise InputError.at(path, None, "none of its records is from a mote, or about one.")
    if result is not None:
        # The counts can be compared only if the sink's log is there and no reading was skipped.
        delivered = result.delivered if replay.has_sink and not result.fast_forward else None
        if not describes(result.duration_s, delivered, history):
            return _trace(path, scenario, progress, logs_only=True)

    if scene is None:
        notes.append("There is no map or energy: give the --scenario that the trace was made with.")
    if result is not None and result.fast_forward:
        notes.append("The run was fast-forwarded: its trace holds only a sample of the readings.")
    if not replay.has_sink:
        notes.append("The sink's log is missing, so no reading is seen to arrive.")
    if strangers := [str(address) for address in replay.strangers()]:
        notes.append(f"Boards that the scenario lacks are left out: {some(strangers)}.")
    for note in notes:
        log.warning("%s", note)
    lifetimes, policies = [], [(result.policy, result.routing)] if result else []
    if weakest := history.weakest(1):
        name = history.title if history.lifetime_s else f"{history.title}, projected"
        lifetime_s = history.lifetime_s or weakest[0].empty_s or None
        lifetimes.append(Lifetime(policy="", name=name, lifetime_s=lifetime_s))
    if scene is not None and scene.static_s:
        policies.append(("static", "uniform"))
        lifetimes.append(
            Lifetime(policy="static", name="STATIC, analytic", lifetime_s=scene.static_s)
        )
    source = "An emulated trace" if manifest.source == "emulator" else "A trace"
    return ReportData(
        answer=_trace_answer(history, replay),
        setting=f"{source}{f' of {scene.name}' if scene else ''}: {len(history.motes):,} motes, "
        f"{reader.records:,} sound records, {reader.damaged:,} damaged lines.",
        lifetimes=lifetimes,
        bounds_s=bounds_s,
        scene=scene,
        stories=[history],
        settings=settings,
        provenance=made_by.model_copy(update={"versions": made_by.versions or versions()}),
        inputs=[*reader.files, path / MANIFEST, path / SCENE],
        is_trace=True,
        notes=notes,
        policies=policies,
        repeat=repeat(path, made_by.command, scenario),
    )


def _other_settings(scenario: Scenario, recorded: dict[str, Any]) -> list[str]:
    """The keys in which a scenario differs from an emulated trace's own."""
    if not recorded:
        return []
    before, now = flat(recorded), flat(scenario.settings.model_dump(mode="json", exclude_none=True))
    # A key that is newer than the trace is no difference while it has its default.
    keys = before.keys() | flat(scenario.settings.model_dump(exclude_defaults=True)).keys()
    return sorted(key for key in keys if before.get(key) != now.get(key))


def _trace_answer(history: RunHistory, replay: Replay) -> str:
    made = sum(row.generated or 0 for row in history.motes)
    arrived = sum(row.delivered or 0 for row in history.motes)
    answer = f"In {span(history.duration_s - replay.start_s)}, "
    if made and replay.has_sink:
        answer += f"{delivered_share(arrived, made)} of {made:,} readings reached the sink"
    else:
        answer += f"the motes made {made:,} readings"
    for row in history.weakest(1):
        if history.lifetime_s:
            return f"{answer}, and mote {row.mote} died first, after {span(history.lifetime_s)}."
        return f"{answer}; at this rate mote {row.mote} dies first, after {span(row.empty_s)}."
    return f"{answer}."
