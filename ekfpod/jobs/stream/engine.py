"""The stream itself: look at the inbox, run, save, publish, and again.

Replacing the checkpoint is the one step that commits a run. What is written before it stays hidden,
and what is written after it is written again on the next start, so a kill can land anywhere. A line
from the navigator cannot wait for that: the log of lines commits it, and a restart reads it there.
"""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal, Topic
from ekfpod.base.locks import locked
from ekfpod.earth.time import describe_span
from ekfpod.formats.atomic import check_writable, replacing
from ekfpod.formats.source import Kind
from ekfpod.jobs.formation import for_formation
from ekfpod.jobs.inputs.antenna_models import NO_ANTEX
from ekfpod.jobs.inputs.gather import Inputs, PathLike, gather
from ekfpod.jobs.inputs.instruments import with_antenna_offset
from ekfpod.jobs.states_file import write_states
from ekfpod.jobs.stream.deliveries import instant
from ekfpod.jobs.stream.fixes import FixPlanner
from ekfpod.jobs.stream.inbox import DATA_FAULTS, SSR_CURE, THOROUGH_SCAN_S, Inbox
from ekfpod.jobs.stream.lines import Line, LineLog
from ekfpod.jobs.stream.live import Live
from ekfpod.jobs.stream.ntrip import Recorder
from ekfpod.jobs.stream.partners import advance_baselines, publish_baselines
from ekfpod.jobs.stream.publish import (
    publish_failure,
    publish_orbits,
    publish_segment,
    publish_status,
    segment_name,
)
from ekfpod.jobs.stream.state import Cursor, State
from ekfpod.jobs.stream.update import extend, fold, forget_old_files
from ekfpod.jobs.stream.window_inputs import PRODUCT_MARGIN_S
from ekfpod.jobs.stream.windows import SHORT_ADVANCE_S, Result, Window
from ekfpod.scenario.settings import Settings

_GLANCE_S, _QUICK_GLANCE_S, _HEARTBEAT_S = 0.01, 0.001, 10.0
_STAMP_GRAIN_S = 0.02
"""Two changes of a folder that lie closer than this may leave it with the same time."""
_LULL_S, _LONGEST_UNSAVED_S = 0.6, 5.0
"""The files follow the navigator's lines in a lull, so as to delay none, or else after so long."""
_SMOOTHING_EVERY_S, _LONG_PAST_S = 300, 3600
"""While lines come from the navigator, a run is made this often, and for news of the long past."""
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
    for name in ("spool", "segments", "caster", "lines"):
        (out / name).mkdir(parents=True, exist_ok=True)
    models = (Kind.GRAVITY, Kind.OCEAN_TIDES, Kind.OFFSETS)
    files = [path for kind, paths in gathered.files.items() if kind not in models for path in paths]
    with ExitStack() as stack:
        refusal = f"Another stream is writing to {out}. Stop it, or give another --out."
        stack.enter_context(locked(out, refusal))
        stack.enter_context(_reporting_failure(out))
        cursor = Cursor(out / "sent")
        stack.callback(cursor.close)
        running = Stream(settings, files, inbox, out, cursor, recorder, once)
        if recorder:
            stack.enter_context(recorder)
        try:
            yield running
        except (KeyboardInterrupt, GeneratorExit, SystemExit):
            running.stop()
            raise
        running.stop()


@contextmanager
def _reporting_failure(out: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        publish_failure(str(error) or repr(error), out)
        raise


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
    if settings.fixes.file:
        raise InputError("A stream takes its fixes from the inbox. Leave fixes.file unset.")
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
        self._planner = FixPlanner(self._inbox, self._state, settings, patient=not once)
        self._live = Live(self._planner, Journal(quiet=True))
        self._said: set[str | Topic] = set()
        self._reported_s = self._smoothed_s = -math.inf
        self._unsaved_since_s: float | None = None
        self._is_whole = True
        """No change of the state is under way."""
        self._take_up_lines()

    def _take_up_lines(self) -> None:
        state, self._log = self._state, LineLog(self._out / "lines")
        if not self._checkpoint.exists():
            self._log.forget(math.inf)
            state.save(self._checkpoint)
        self._log.append(state.unsent)
        if later := self._log.since(state.epochs_logged):
            extend(later, self._planner)
            self._unsaved_since_s = time.monotonic()
        # A cursor that outlived its checkpoint, or was lost, must not hide or invent epochs.
        logged, sent = state.epochs_logged, self.cursor.sent
        self.cursor.advance(min(max(sent, logged - len(state.unsent)), logged) - sent)

    def batches(self) -> Iterator[list[Line]]:
        """Lists of new epochs. The consumer moves `cursor` as it passes them on."""
        self._publish()
        publish_baselines(self._state, self._settings.stream.partners, self._out)
        if self._once and self._recorder:
            self._recorder.wait_for_a_lull()
        due = True
        while True:
            if unsent := [r for r in self._state.unsent if r["sequence"] >= self.cursor.sent]:
                yield unsent
            self._state.unsent, self._is_whole = [], False
            stamps = self._stamps()
            arrived = self._inbox.scan(patient=not self._once)
            deadline_s = self._planner.waiting_until_s
            if arrived or due or (deadline_s is not None and time.time() >= deadline_s):
                due = self._work(arrived)
            self._is_whole = True
            if due:
                continue
            if self._once:
                self._settle()
                self._explain_silence()
                return
            unsaved_s = time.monotonic() - (self._unsaved_since_s or math.inf)
            if unsaved_s > _LONGEST_UNSAVED_S or not self._idle(stamps):
                due = self._settle()

    def stop(self) -> None:
        if self._is_whole and self._unsaved_since_s is not None:
            self._save_live()
        self.report("stopped")

    def report(self, activity: str | None = None) -> None:
        self._reported_s = time.monotonic()
        waiting = self._planner.waiting_until_s is not None or self._has_unused_observations()
        extra: dict[str, object] = {"refused": self._inbox.complaints[-20:]}
        if self._recorder:
            extra["caster"] = self._recorder.condition
        waiting &= not self._planner.on_fixes
        usual = "waiting for products" if waiting else "waiting for observations"
        publish_status(self._state, activity or usual, extra, self._out)

    def _work(self, arrived: bool) -> bool:
        """True if more may be due at once."""
        if self._live.is_causal:
            self._refuse_the_past()
            if time.monotonic() - (self._unsaved_since_s or math.inf) > _LONGEST_UNSAVED_S:
                self._save_live()  # in the middle of a backlog
        if (lines := self._live.step(time.time())) is None:
            return self._smooth(arrived)
        if lines:
            self._log.append(lines)
            extend(lines, self._planner)
        self._unsaved_since_s = self._unsaved_since_s or time.monotonic()
        return bool(lines)

    def _smooth(self, changed: bool) -> bool:
        """True if a run was made."""
        self._live.settle()
        ran, self._smoothed_s = self._advance(), time.monotonic()
        if changed or ran or self._unsaved_since_s is not None:
            self._state.save(self._checkpoint)
            self._log.append(self._state.unsent)
            self._publish(orbits=ran or self._unsaved_since_s is not None)
            self._unsaved_since_s = None
        if not ran:  # only once the orbit is up to date, so as not to delay it
            self._update_baselines()
            self.report()
        return ran

    def _settle(self) -> bool:
        """What the navigator's lines have left to do. True if more may be due at once."""
        state, self._is_whole, ran = self._state, False, False
        if not self._live.is_causal and state.changed_s is not None and state.last_node is not None:
            waited_s = max(len(state.unfiled) * state.step_s, time.monotonic() - self._smoothed_s)
            past_s = state.last_node * state.step_s - state.changed_s
            ran = (waited_s >= _SMOOTHING_EVERY_S or past_s > _LONG_PAST_S) and self._smooth(True)
            self._unsaved_since_s = time.monotonic() if ran else self._unsaved_since_s
        if not ran and self._unsaved_since_s is not None:
            self._save_live()
            self._update_baselines()
            self.report()
        elif time.monotonic() - self._reported_s > _HEARTBEAT_S:
            self.report()
        self._is_whole = True
        return ran

    def _save_live(self) -> None:
        state = self._state
        self._live.settle()
        if self._live.is_causal and state.last_node is not None:
            journal = self._live.journal
            state.health["warnings"] = journal.warnings = journal.warnings[-20:]
            journal.topics = {w: journal.topics[w] for w in journal.warnings if w in journal.topics}
            self._warn_once(journal.warnings, journal.topics)
            forget_old_files(self._planner)
            self._inbox.release(state.last_node * state.step_s - PRODUCT_MARGIN_S)
        state.save(self._checkpoint)
        self._publish()
        self._unsaved_since_s = None

    def _update_baselines(self) -> None:
        if advance_baselines(self._planner):
            self._state.save(self._checkpoint)
            publish_baselines(self._state, self._settings.stream.partners, self._out)

    def _refuse_the_past(self) -> None:
        """A causal orbit is never revised."""
        state, newest = self._state, self._state.deliveries[-1:]
        if state.changed_s is not None and state.last_node is not None:
            for late in (d for d in newest if d.kind == Kind.OBSERVATIONS.name):
                if late.end_s < (state.last_node - 0.5) * state.step_s:
                    Journal().warn(
                        f"{late.name} came after its epochs went out, and with "
                        "stream.smoothing_s = 0 it is not used."
                    )
        state.changed_s = None

    def _adopt_model(self) -> None:
        state, settings = self._state, self._settings
        files = {"preset", "gravity_file", "ocean_tide_file", "space_weather_file"}
        files.add("antenna_offset_is_nominal")  # it changes only what is said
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
        if model != state.model:
            state.navigator = None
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
            unsmoothed = [(state.last_node or 0) + 1, *(node for node, _ in state.unfiled)]
            new = max(shorter.first, min(unsmoothed))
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
        state.unfiled = []
        span = describe_span(
            instant(window.first * state.step_s), instant(window.last * state.step_s)
        )
        Journal().warn(f"Left out the observations of {span}, until new files change them. {why}")
        return True

    def _commit_segment(self, result: Result) -> None:
        logged = fold(result, self._planner)
        health = self._state.health
        # Data that the products do not cover yet wait for them, and are not lost.
        topics = result.journal.topics
        warnings = [w for w in health["warnings"] if topics.get(w) != Topic.UNCOVERED]
        has_antennas = any(d.kind == Kind.ANTENNAS.name for d in self._state.deliveries)
        if not has_antennas and result.needs_antex:
            warnings.append(NO_ANTEX)
            health["warnings"].append(NO_ANTEX)
        if health["quality"] == "degraded":
            warnings.append(f"Going on degraded, with {health['product']} products.")
        self._warn_once(warnings, topics)
        self._inbox.release(result.window.first * self._state.step_s - PRODUCT_MARGIN_S)
        if logged:
            self._state.segment = segment_name(logged[0].time_gps[0])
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
        publish_segment(self._state, self._settings.stream.keep_segments_s, self._out)
        kept = max(self._planner.nodes(self._settings.stream.keep_s), len(self._state.unsent))
        self._log.forget(self._state.epochs_logged - kept)
        self._inbox.tidy()
        if self._recorder:
            self._recorder.tidy(self._state.seen)
        self.report("running")

    def _has_unused_observations(self) -> bool:
        last = self._state.last_node or 0
        return self._planner.observed_until_s() >= (last + 1) * self._state.step_s

    def _explain_silence(self) -> None:
        if problem := self._state.health.get("problem"):
            Journal().warn(f"The newest observations give no orbit yet. {problem}")
        elif self._has_unused_observations() and self._planner.on_fixes:
            Journal().note("The newest fixes are waiting for more.")
        elif self._has_unused_observations():
            Journal().note("The newest observations are waiting for GPS products.")
        elif self._state.last_node is None:
            Journal().note("No observations have arrived yet.")

    def _stamps(self) -> list[int]:
        """A new name shows in its folder's time, and more of the newest file in that file's."""
        paths = [*self._folders, *self._inbox.growing]
        return [path.stat().st_mtime_ns if path.exists() else 0 for path in paths]

    def _idle(self, stamps: list[int]) -> bool:
        """True if something may have arrived; False after a lull."""
        quick = self._live.trickling
        lull_s = THOROUGH_SCAN_S if self._unsaved_since_s is None else _LULL_S
        is_racy = abs(self._inbox.scanned_s - max(stamps) * 1e-9) < _STAMP_GRAIN_S
        until_s = time.monotonic() + (_STAMP_GRAIN_S if is_racy else lull_s)
        while self._stamps() == stamps:
            if time.monotonic() > until_s:
                return is_racy
            time.sleep(_QUICK_GLANCE_S if quick else _GLANCE_S)
        if not quick:
            time.sleep(_GLANCE_S)  # for the other files of the same delivery
        return True
