"""The navigator as users meet it: products from files, epochs from a file or from a decoder."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.analysis.results import assemble
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.base.journal import Journal
from ekfpod.earth.time import SECOND, as_times, midnight, moment
from ekfpod.estimators.arc import set_up
from ekfpod.estimators.fixes.start import without_products
from ekfpod.estimators.from_record import arc_from_record
from ekfpod.estimators.methods import estimate
from ekfpod.estimators.solution import Solution
from ekfpod.formats.archive import on_disk
from ekfpod.formats.epoch import Epoch, join_epochs
from ekfpod.formats.fixes import Fix, is_aloft
from ekfpod.formats.readers import read_observations
from ekfpod.formats.rinex_obs import join_files
from ekfpod.formats.source import Kind, Source, files_in, identify
from ekfpod.formats.stored_epochs import split_epochs
from ekfpod.jobs.determine import accepted
from ekfpod.jobs.fix_navigation import FixNavigation
from ekfpod.jobs.inputs.gather import Gathered, Inputs, PathLike, gather
from ekfpod.jobs.inputs.instruments import load_attitudes, load_readings, with_antenna_offset
from ekfpod.jobs.inputs.products import ProductFiles
from ekfpod.jobs.navigator_file import read_navigator, write_navigator
from ekfpod.measurements.observables import Sources
from ekfpod.measurements.sanity.mend import mended
from ekfpod.measurements.sanity.watch import Watch
from ekfpod.navigator.ekf import Ekf
from ekfpod.navigator.matrices import Matrices
from ekfpod.navigator.record import Record
from ekfpod.navigator.state import State
from ekfpod.navigator.world import World
from ekfpod.scenario.settings import Settings

_OF_TRACKING = Kind.OBSERVATIONS, Kind.ORBITS, Kind.CLOCKS, Kind.NAVIGATION, Kind.ANTENNAS
_KEPT_S = 86_400
"""Of past products, when more are added. A clock's roughness is judged over so long."""


def epochs(path: PathLike) -> Iterator[Epoch]:
    """Every epoch of an observation file, in order of time, each made when it is asked for.

    A phase of the wrong sign or unit is mended, by the past alone and with a warning.
    """
    files, journal = files_in(Path(path)), Journal()
    files = [own for own in files if identify(own) == Kind.OBSERVATIONS] or files
    parts = [read_observations(Source.open(own, journal, Kind.OBSERVATIONS)) for own in files]
    return split_epochs(mended(join_files(parts), None, journal, causal=True))


class Navigator:
    """A sequential filter: each epoch gives the state at that time, from the past alone.

    `products` and `settings` are the inputs and the scenario keys of `smooth`, without the
    observations. With `record`, it keeps every step for `smooth`; without, its memory is flat.
    One that is given a receiver's own fixes needs no products: ``Navigator((), settings)``.
    """

    def __init__(
        self,
        products: Inputs = (),
        settings: Mapping[str, Any] | None = None,
        *,
        record: bool = False,
    ) -> None:
        chosen, gathered = gather(products, settings, Journal())
        self._open(with_antenna_offset(chosen, gathered, chosen.spacecraft.marker or ""), gathered)
        self._record = Record() if record else None

    def _open(self, settings: Settings, gathered: Gathered) -> None:
        self._settings, self._journal = settings, gathered.journal
        self._marker = settings.spacecraft.marker or ""
        self._ekf: Ekf | None = None
        self._watch = Watch()
        self._fixes: FixNavigation | None = None
        is_for_tracking = any(gathered.files[kind] for kind in _OF_TRACKING)
        self._stamps: dict[Path, tuple[int, int]] = {}
        self._files, self._stamps = self._read(gathered)
        if is_for_tracking:
            self._files.require_orbits(gathered)

    def step(self, epoch: Epoch | Fix) -> State | None:
        """Take in the next epoch, and return the state at its time.

        Returns None until the navigator has started, and for epochs that `arc.step_s` skips. An
        epoch that is out of order or malformed raises `InputError`, and changes nothing.
        """
        if not isinstance(epoch, Epoch | Fix):
            raise InputError(f"step takes an ekfpod.Epoch or Fix, not a {type(epoch).__name__}.")
        if self._ekf if isinstance(epoch, Fix) else self._fixes:
            raise InputError("A navigator takes either observations or fixes. Make one for each.")
        if isinstance(epoch, Fix):
            if self._fixes is None and is_aloft(epoch.position_itrf_m):
                world = self._fix_world(midnight(epoch.time_gps))
                self._fixes = FixNavigation.begin(world, self._record is not None)
            return self._fixes.step(epoch) if self._fixes else None
        if self._ekf is None:
            epoch.checked()
            self._files.require_orbits(Gathered(self._journal))
            self._ekf = Ekf(self._world(midnight(epoch.time_gps)), self._record)
        state, given = self._ekf.step(epoch), self._ekf.world.products
        self._watch.see(epoch, state is not None and state.satellites > 0, given, self._journal)
        return state

    def add(self, products: Inputs) -> None:
        """Add products, which are used from the next epoch on.

        Unchanged files are not read again.
        """
        # Without a record, what is said of these files is not kept.
        journal = self._journal if self._record else self._journal.copy()
        more, stamps = self._read(gather(products, None, journal)[1])
        files = self._files.joined(more)
        if self._ekf and stamps != self._stamps:
            origin, now_s = self._ekf.world.products.origin, self._ekf.signals.tag_s
            if self._record is None:
                files = files.since(moment(origin, now_s - _KEPT_S))
            self._ekf.use(files.ready(origin, self._settings, journal))
        self._files, self._stamps = files, stamps
        if self._fixes:
            self._fixes.filter.world = self._fix_world(self._fixes.filter.world.products.origin)

    def predict(self, time_gps: np.datetime64) -> State:
        """Predict the state at a time no earlier than the newest state.

        The navigator does not change.
        """
        time = as_times(time_gps, "The time of a prediction")
        if time.shape:
            raise InputError("predict takes one time. Call it for each.")
        if self._fixes:
            return self._fixes.predict(time.flat[0])
        ekf = self._started()
        return ekf.predict(float((time - ekf.world.products.origin) / SECOND))

    def matrices(self) -> Matrices:
        """Return the last step as dense matrices, to compare it with another filter."""
        if (update := self._started().last_update) is None:
            raise SolutionError("The navigator has made no update yet. Step it once more.")
        return Matrices.of(update)

    def smooth(self) -> Solution:
        """Smooth all epochs so far, as `ekfpod.smooth` would. Stepping can continue afterwards."""
        if self._record is None:
            raise InputError("This navigator keeps no record to smooth. Make it with record=True.")
        if self._fixes:
            return accepted(self._fixes.smooth(), None)
        observations = join_epochs(self._record.epochs, self._marker)
        sources = Sources(**vars(self._started().world.products), observations=observations)
        parts = set_up(sources, self._settings, self._journal.copy())
        return accepted(assemble(estimate(arc_from_record(self._record, parts), "smoothed")), None)

    def save(self, path: PathLike) -> None:
        """Write the navigator's whole state, without the products, to one HDF5 file."""
        fixes = self._fixes.plain() if self._fixes else None
        write_navigator(Path(path), self._settings, self._ekf, self._record, fixes)

    @classmethod
    def load(cls, path: PathLike, products: Inputs = ()) -> "Navigator":
        """Restore a saved navigator with its settings. The products may be newer ones."""
        saved, navigator = read_navigator(Path(path)), cls.__new__(cls)
        navigator._open(saved.settings, gather(products, None, Journal())[1])
        if saved.plain["ekf"]:
            navigator._files.require_orbits(Gathered(navigator._journal))
        navigator._ekf, navigator._record = saved.resume(navigator._world)
        if fixes := saved.plain.get("fixes"):
            world = navigator._fix_world(np.datetime64(fixes["origin"], "ns"))
            navigator._fixes = FixNavigation.resumed(fixes, world)
        return navigator

    def _started(self) -> Ekf:
        if self._fixes:
            raise InputError("Only a navigator on observations has this.")
        if self._ekf is None or self._ekf.flight is None:
            raise SolutionError("The navigator has not started. Step it until it gives a state.")
        return self._ekf

    def _world(self, origin: np.datetime64) -> World:
        products = self._files.ready(origin, self._settings, self._journal)
        return World(products, self._settings, self._marker, self._journal)

    def _fix_world(self, origin: np.datetime64) -> World:
        products = without_products(origin, self._files.attitudes, self._files.rotation)
        return World(products, self._settings, self._marker, self._journal)

    def _read(self, gathered: Gathered) -> tuple[ProductFiles, dict[Path, tuple[int, int]]]:
        """The files that are new or have changed, and the stamps of all that still exist."""
        for path in gathered.files.pop(Kind.OBSERVATIONS, ()):
            gathered.skip(path, "a navigator takes its observations through step")
        for path in gathered.files.pop(Kind.FIXES, ()):
            gathered.skip(path, "a navigator takes its fixes through step")
        stamps = {path: stamp for path, stamp in self._stamps.items() if on_disk(path).exists()}
        for paths in gathered.files.values():
            for path in list(paths):
                stamp = (status := on_disk(path).stat()).st_size, status.st_mtime_ns
                if stamps.get(path.resolve()) == stamp:
                    paths.remove(path)
                stamps[path.resolve()] = stamp
        attitudes = load_attitudes(gathered, self._marker, None)
        known = attitudes or (self._files.attitudes if self._stamps else None)
        readings = load_readings(gathered, self._settings, self._marker, None, known)
        if readings and self._ekf and self._files.readings is None:
            raise InputError(
                "A navigator that has begun with the force models cannot take up an "
                "accelerometer. Make a new one with those files among its products."
            )
        files = ProductFiles.read(gathered, None, group_delays=True)
        return files._replace(attitudes=attitudes, readings=readings), stamps
