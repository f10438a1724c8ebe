"""The stream itself: look at the inbox, run, save, publish, and again.

Replacing the checkpoint is the one step that commits a run. What is written before it stays hidden,
and what is written after it is written again on the next start, so a kill can land anywhere.
"""

import re
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal, Topic
from ekfpod.base.locks import locked
from ekfpod.earth.time import describe_span, iso
from ekfpod.formats.atomic import check_writable, replacing
from ekfpod.formats.source import Kind
from ekfpod.jobs.formation import for_formation
from ekfpod.jobs.inputs.data import NO_ANTEX
from ekfpod.jobs.inputs.gather import Inputs, PathLike, gather
from ekfpod.jobs.inputs.instruments import with_antenna_offset
from ekfpod.jobs.states_file import write_states
from ekfpod.jobs.stream.deliveries import instant
from ekfpod.jobs.stream.inbox import DATA_FAULTS, SSR_CURE, THOROUGH_SCAN_S, Inbox
from ekfpod.jobs.stream.ntrip import Recorder
from ekfpod.jobs.stream.partners import advance_baselines, publish_baselines
from ekfpod.jobs.stream.publish import publish_orbits, publish_status
from ekfpod.jobs.stream.state import Cursor, State
from ekfpod.jobs.stream.update import fold
from ekfpod.jobs.stream.window_inputs import PRODUCT_MARGIN_S
from ekfpod.jobs.stream.windows import SHORT_ADVANCE_S, Planner, Result, Window
from ekfpod.scenario.settings import Settings

_GLANCE_S, _HEARTBEAT_S = 0.01, 10.0
_TOO_SHORT_TO_JUDGE_S = 600


def stream(
    inputs: Inputs = (),
    settings: Mapping[str, Any] | None = None,
    *,
    inbox: PathLike,
    out: PathLike,
    once: bool = False,
) -> Iterator[dict[str, Any]]:
    """Each new epoch, as the dictionary of its JSON line, while `out` is kept up to date.

    It carries on from the checkpoint in `out`, and runs until closed or, with `once`, until what
    has arrived is used up.
    """
    with open_stream(inputs, settings, Path(inbox), Path(out), once) as running:
        for records in running.batches():
            for record in records:
                try:
                    yield record
                finally:
                    running.cursor.advance(1)


@contextmanager
def open_stream(
    inputs: Inputs, overrides: Mapping[str, Any] | None, inbox: Path, out: Path, once: bool
) -> Iterator["Stream"]:
    settings, gathered = gather(inputs, overrides, Journal())
    marker = settings.stream.marker or settings.spacecraft.marker or ""
    settings = with_antenna_offset(settings, gathered, marker)
    _check(settings, inbox, out)
    recorder = Recorder(settings.stream, out / "caster") if settings.stream.caster else None
    for name in ("spool", "segments", "caster"):
        (out / name).mkdir(parents=True, exist_ok=True)
    models = (Kind.GRAVITY, Kind.OCEAN_TIDES, Kind.OFFSETS)
    files = [path for kind, paths in gathered.files.items() if kind not in models for path in paths]
    with ExitStack() as stack:
        refusal = f"Another stream is writing to {out}. Stop it, or give another --out."
        stack.enter_context(locked(out, refusal))
        cursor = Cursor(out / "sent")
        stack.callback(cursor.close)
        running = Stream(settings, files, inbox, out, cursor, recorder, once)
        stack.callback(running.report, "stopped")
        if recorder:
            stack.enter_context(recorder)
        yield running


def _check(settings: Settings, inbox: Path, out: Path) -> None:
    if not inbox.is_dir():
        raise InputError(f"The inbox {inbox} is not a folder. Make it first.")
    if out.resolve() == inbox.resolve():
        raise InputError("--out must not be the inbox. Give another folder.")
    check_writable(out)
    if settings.dynamics.strategy != "reduced":
        raise InputError("A stream is reduced-dynamic. Leave dynamics.strategy unset.")
    if settings.stream.partners:
        for_formation(settings)
    if settings.arc.start or settings.arc.end:
        raise InputError("A stream has no set span. Leave arc.start and arc.end unset.")
    if settings.arc.step_s % 1 or 1800 % settings.arc.step_s:
        raise InputError("A stream's arc.step_s must be whole seconds that divide half an hour.")
    if settings.stream.caster and settings.products.ssr_reference is None:
        raise InputError(f"stream.caster is set. {SSR_CURE}")


class Stream:
    def __init__(
        self,
        settings: Settings,
        files: list[Path],
        inbox: Path,
        out: Path,
        cursor: Cursor,
        recorder: Recorder | None,
        once: bool,
    ) -> None:
        self.cursor = cursor
        self._settings, self._out, self._recorder, self._once = settings, out, recorder, once
        self._checkpoint = out / "checkpoint.h5"
        step_s = settings.arc.step_s
        self._state = State.load(self._checkpoint) if self._checkpoint.exists() else State(step_s)
        if self._state.step_s != step_s:
            raise InputError(
                f"{self._checkpoint} was made with arc.step_s={self._state.step_s:g}. "
                "Keep that, or give another --out."
            )
        self._adopt_model()
        self._folders = [inbox.absolute(), (out / "caster").absolute()]
        absolute = [path.absolute() for path in files]
        self._inbox = Inbox(self._folders, absolute, out / "spool", self._state, settings)
        self._planner = Planner(self._inbox, self._state, settings, patient=not once)
        self._said: set[str | Topic] = set()
        self._reported_s = 0.0
        # A cursor that outlived its checkpoint, or was lost, must not hide or invent epochs.
        logged = self._state.epochs_logged
        cursor.advance(
            min(max(cursor.sent, logged - len(self._state.unsent)), logged) - cursor.sent
        )

    def batches(self) -> Iterator[list[dict[str, Any]]]:
        """Lists of new epochs. The consumer moves `cursor` as it passes them on."""
        self._publish()
        publish_baselines(self._state, self._settings.stream.partners, self._out)
        if self._once and self._recorder:
            self._recorder.wait_for_a_lull()
        due = True
        while True:
            if unsent := [r for r in self._state.unsent if r["sequence"] >= self.cursor.sent]:
                yield unsent
            self._state.unsent = []
            stamps = self._folder_stamps()
            arrived = self._inbox.scan(patient=not self._once)
            deadline_s = self._planner.waiting_until_s
            if arrived or due or (deadline_s is not None and time.time() >= deadline_s):
                due = self._advance()
                if arrived or due:
                    self._state.save(self._checkpoint)
                    self._publish(orbits=due)
                # Only once the orbit is up to date, so as not to delay it.
                if not due and advance_baselines(self._planner):
                    self._state.save(self._checkpoint)
                    publish_baselines(self._state, self._settings.stream.partners, self._out)
                if due:
                    continue
                self.report()
            if self._once:
                self._explain_silence()
                return
            self._idle(stamps)

    def report(self, activity: str | None = None) -> None:
        self._reported_s = time.monotonic()
        waiting = self._planner.waiting_until_s is not None or self._has_unused_observations()
        extra: dict[str, object] = {
            "refused": [why for _, why in self._inbox.refused.values()][-20:]
        }
        if self._recorder:
            extra["caster"] = self._recorder.condition
        usual = "waiting for products" if waiting else "waiting for observations"
        publish_status(self._state, activity or usual, extra, self._out)

    def _adopt_model(self) -> None:
        state, settings = self._state, self._settings
        files = {"preset", "gravity_file", "ocean_tide_file", "space_weather_file"}
        model = "".join(
            part.model_dump_json(exclude=files) for part in (settings.spacecraft, settings.dynamics)
        )
        if state.prior_node.size and model != state.model:
            Journal().note("The spacecraft or the forces have changed, so the orbit is made anew.")
            state.prior_node, state.changed_s = state.prior_node[:0], 0
            state.prior_state, state.prior_covariance = (
                state.prior_state[:0],
                state.prior_covariance[:0],
            )
        state.model = model

    def _advance(self) -> bool:
        """Make one run, if one is due. Each way of failing falls to a more modest one."""
        planner, state, now_s = self._planner, self._state, time.time()
        if state.changed_s is not None:
            state.excluded_s = [span for span in state.excluded_s if span[1] < state.changed_s]
        window = planner.next_window(now_s)
        if window is None:
            state.changed_s = None
            return False
        result = self._attempt(window)
        if isinstance(result, str):
            shorter = planner.next_window(now_s, SHORT_ADVANCE_S) or window
            result = self._attempt(shorter) if shorter.last < window.last else result
            new = max(shorter.first, (state.last_node or 0) + 1)
            window = Window(new, shorter.last, None)
            if isinstance(result, str) and shorter.first < new <= window.last:
                result = self._attempt(window)
        if isinstance(result, str):
            return self._give_up(window, result)
        self._commit_segment(result)
        return True

    def _attempt(self, window: Window) -> Result | str:
        """The result, or why there is none."""
        try:
            return self._planner.solve(window)
        except DATA_FAULTS as error:
            if window.prior is None:
                return str(error)
            retried = self._attempt(replace(window, prior=None))
            if not isinstance(retried, str):
                Journal().warn(f"Restarted the filter, whose saved state did not fit. {error}")
            return retried

    def _give_up(self, window: Window, why: str) -> bool:
        state = self._state
        state.health["problem"], state.changed_s = why, None
        if window.last - window.first < self._planner.nodes(_TOO_SHORT_TO_JUDGE_S):
            return False
        span_s = [(window.first - 0.5) * state.step_s, (window.last + 0.5) * state.step_s]
        state.excluded_s.append(span_s)
        span = describe_span(
            instant(window.first * state.step_s), instant(window.last * state.step_s)
        )
        Journal().warn(f"Left out the observations of {span}, until new files change them. {why}")
        return True

    def _commit_segment(self, result: Result) -> None:
        logged = fold(result, self._planner)
        health = self._state.health
        # Data that the products do not cover yet wait for them, and are not lost.
        topics = result.arc.journal.topics
        warnings = [w for w in health["warnings"] if topics.get(w) != Topic.UNCOVERED]
        has_antennas = any(d.kind == Kind.ANTENNAS.name for d in self._state.deliveries)
        if not has_antennas and not result.arc.links.products.at_phase_centre.all():
            warnings.append(NO_ANTEX)
            health["warnings"].append(NO_ANTEX)
        if health["quality"] == "degraded":
            warnings.append(f"Going on degraded, with {health['product']} products.")
        self._warn_once(warnings, topics)
        self._inbox.release(result.window.first * self._state.step_s - PRODUCT_MARGIN_S)
        if logged:
            self._state.segment = re.sub("[-:]", "", iso(logged[0].time_gps[0])) + ".h5"
            with replacing(self._out / "segments" / f".{self._state.segment}") as scratch:
                write_states(logged[0], scratch, logged[1])

    def _warn_once(self, warnings: list[str], topics: Mapping[str, Topic]) -> None:
        """Runs overlap, so each would repeat the last one's warnings with other numbers."""
        for warning in warnings:
            if topics.get(warning, warning) not in self._said:
                Journal().warn(warning)
        self._said = {topics.get(warning, warning) for warning in warnings}

    def _publish(self, orbits: bool = True) -> None:
        if orbits:
            publish_orbits(self._state, self._settings.spacecraft.sp3_id, self._out)
        hidden = self._out / "segments" / f".{self._state.segment}"
        if self._state.segment and hidden.exists():
            hidden.replace(hidden.with_name(self._state.segment))
        self._inbox.tidy()
        if self._recorder:
            self._recorder.tidy(self._state.seen)
        self.report("running")

    def _has_unused_observations(self) -> bool:
        last = self._state.last_node
        ends_s = [d.end_s for d in self._state.deliveries if d.kind == Kind.OBSERVATIONS.name]
        return bool(ends_s) and (last is None or max(ends_s) >= (last + 1) * self._state.step_s)

    def _explain_silence(self) -> None:
        if problem := self._state.health.get("problem"):
            Journal().warn(f"The newest observations give no orbit yet. {problem}")
        elif self._has_unused_observations():
            Journal().note("The newest observations are waiting for GPS products.")
        elif self._state.last_node is None:
            Journal().note("No observations have arrived yet.")

    def _folder_stamps(self) -> list[int]:
        return [folder.stat().st_mtime_ns for folder in self._folders]

    def _idle(self, stamps: list[int]) -> None:
        """A new name shows in the folder's time at once; a growing file, at the next scan."""
        until_s = time.monotonic() + THOROUGH_SCAN_S
        while time.monotonic() < until_s and self._folder_stamps() == stamps:
            time.sleep(_GLANCE_S)
        time.sleep(_GLANCE_S)  # for the other files of the same delivery
        if time.monotonic() - self._reported_s > _HEARTBEAT_S:
            self.report()
