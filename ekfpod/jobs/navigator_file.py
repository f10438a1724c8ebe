"""A saved navigator: one HDF5 file, with its scalars as JSON and its arrays beside them.

Tables that can be made again from the products, such as the forces along the horizon, are not
stored. A change to anything that is stored here needs a new version and a migration.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from pydantic import ValidationError

from ekfpod.base.errors import InputError
from ekfpod.base.version import __version__
from ekfpod.dynamics.force import Parameter
from ekfpod.formats.atomic import staged
from ekfpod.formats.epoch import Checked
from ekfpod.measurements.live_tracking import Choice, LiveTracking
from ekfpod.measurements.tracking import Combination
from ekfpod.navigator.edit import Channels
from ekfpod.navigator.ekf import Ekf
from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.error_sizes import ErrorSizes
from ekfpod.navigator.flight import Flight
from ekfpod.navigator.follower import Follower
from ekfpod.navigator.forward import Carried
from ekfpod.navigator.horizon import Horizon, Seed
from ekfpod.navigator.initialise import Fix
from ekfpod.navigator.integers.biases import Learned
from ekfpod.navigator.integers.live import LiveIntegers, Proof
from ekfpod.navigator.links import Links
from ekfpod.navigator.receiver import Receiver
from ekfpod.navigator.record import Leg, Record, Step
from ekfpod.navigator.review import Watch
from ekfpod.navigator.sigma_scale import SigmaScale
from ekfpod.navigator.update import Belief
from ekfpod.navigator.world import World
from ekfpod.scenario.options import as_json
from ekfpod.scenario.settings import Settings

FORMAT = "ekfpod navigator"
FORMAT_VERSION = 2
Plain = dict[str, Any]
"""What JSON holds, and arrays."""
_BY_STEP = "node", "nominal_gcrf", "dense", "offset", "planned_m2_s2", "unmeasured", "found_m2_s2"


def write_navigator(
    path: Path,
    settings: Settings,
    ekf: Ekf | None,
    record: Record | None,
    fixes: Plain | None = None,
) -> None:
    plain = {"settings": as_json(settings), "ekf": ekf and plain_ekf(ekf), "fixes": fixes}
    plain["record"] = record and {
        "legs": [
            [leg.began_s, _plain_model(leg.model), _plain_steps(leg.steps)] for leg in record.legs
        ],
        "epochs": [
            [str(own.time_gps), own.values, own.indicators, own.slips] for own in record.epochs
        ],
    }
    with staged(path.parent) as folder, h5py.File(folder / path.name, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, ekfpod_version=__version__)
        put_plain(file, plain)


class Saved(NamedTuple):
    settings: Settings
    plain: Plain

    def resume(
        self, world_at: Callable[[np.datetime64], World]
    ) -> tuple[Ekf | None, Record | None]:
        record = None
        if kept := self.plain["record"]:
            legs = [Leg(t, _model(m, self.settings), _steps(steps)) for t, m, steps in kept["legs"]]
            epochs = [
                Checked(
                    np.datetime64(time, "ns"),
                    _by_number(values),
                    _by_number(more),
                    set(map(tuple, slips)),
                )
                for time, values, more, slips in kept["epochs"]
            ]
            record = Record(legs, epochs)
        if (plain := self.plain["ekf"]) is None:
            return None, record
        ekf = resumed_ekf(plain, world_at(np.datetime64(plain["origin"], "ns")))
        if record and record.legs and ekf.flight:  # a review revises both through the same steps
            recent, leg = {step.node: step for step in ekf.flight.window}, record.legs[-1]
            leg.steps = [recent.get(step.node, step) for step in leg.steps]
        return replace(ekf, record=record), record


def read_navigator(path: Path) -> Saved:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path} is no saved navigator. Give a file from Navigator.save.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}. Upgrade ekfpod to read it.")
            plain = get_plain(file)
        return Saved(Settings.model_validate(plain["settings"]), plain)
    except (OSError, KeyError, RuntimeError, json.JSONDecodeError, UnicodeError, ValidationError):
        raise InputError(
            f"{path} is not a whole saved navigator. Copy it again, or start a new navigator."
        ) from None


def put_plain(group: h5py.Group, plain: Plain) -> None:
    def stand_in(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = f"array_{len(group)}"
            packing = {"compression": "lzf", "fletcher32": True} if value.size > 1000 else {}
            group.create_dataset(name, data=value, **packing)
            return {"array": name}
        return sorted(value) if isinstance(value, set) else value.item()

    text = json.dumps(plain, default=stand_in).encode()
    group.create_dataset(
        "json", data=np.frombuffer(text, np.uint8), compression="lzf", fletcher32=True
    )


def get_plain(group: h5py.Group) -> Plain:
    def with_arrays(own: Plain) -> Any:
        return group[own["array"]][()] if list(own) == ["array"] else own

    return dict(json.loads(group["json"][()].tobytes(), object_hook=with_arrays))


def plain_ekf(ekf: Ekf) -> Plain:
    signals, flight = ekf.signals, ekf.flight
    return {
        "origin": str(ekf.world.products.origin),
        "signals": _fields(signals)
        | {
            "combination": signals.combination and signals.combination.name,
            "choices": {satellite: vars(own) for satellite, own in signals.choices.items()},
        },
        "fix": ekf.fix and ekf.fix._asdict(),
        "follower": ekf.follower and _plain_belief(ekf.follower.belief),
        "conditioned": ekf.conditioned and _plain_belief(ekf.conditioned),
        "integers": _fields(ekf.integers) | {"learned": plain_learned(ekf.integers.learned)},
        "flight": flight
        and {
            "seed": flight.horizon.seed._asdict(),
            "model": _plain_model(flight.model),
            "belief": _plain_belief(flight.belief),
            "window": _plain_steps(flight.window),
            "watch": vars(flight.watch),
            "receiver": vars(flight.receiver) | {"channels": flight.receiver.channels._asdict()},
            "tracked_s": flight.tracked_s,
        },
    }


def resumed_ekf(plain: Plain, world: World) -> Ekf:
    signals = LiveTracking(**plain["signals"])
    signals.combination = (
        plain["signals"]["combination"] and Combination[plain["signals"]["combination"]]
    )
    signals.slips = set(map(tuple, plain["signals"]["slips"]))
    signals.choices = {
        satellite: Choice(tuple(own["types"]), own["best_at_s"])
        for satellite, own in _by_number(plain["signals"]["choices"]).items()
    }
    ekf = Ekf(world, signals=signals, fix=plain["fix"] and Fix(**plain["fix"]))
    ekf.follower = plain["follower"] and Follower(_belief(plain["follower"]))
    if own := plain.get("integers"):  # version 1 has none
        ekf.conditioned = plain["conditioned"] and _belief(plain["conditioned"])
        proof = own["proof"] and Proof(
            tuple(own["proof"][0]), tuple(own["proof"][1]), own["proof"][2]
        )
        ekf.integers = LiveIntegers(
            **own | {"learned": learned_from(own["learned"]), "proof": proof}
        )
        ekf.integers.change_products(world.products)
    if own := plain["flight"]:
        channels = Channels(**own["receiver"]["channels"])
        horizon, model = (
            Horizon.of(Seed(**own["seed"]), world),
            _model(own["model"], world.settings),
        )
        if [p.name for p in horizon.model.parameters] != [p.name for p in model.parameters]:
            raise InputError(
                "The navigator was saved with an accelerometer and these products have none, or "
                "the reverse. Give products of the kinds that it had."
            )
        ekf.flight = Flight(
            horizon,
            model,
            _belief(own["belief"]),
            _steps(own["window"]),
            Watch(**own["watch"] | {"scale": SigmaScale(*own["watch"]["scale"])}),
            Receiver(**own["receiver"] | {"channels": channels}),
            own["tracked_s"],
        )
        ekf.flight.receiver.change_products(world.products.products)
    return ekf


def plain_learned(learned: Learned | None) -> Plain | None:
    return learned and learned._asdict()


def learned_from(plain: Plain | None) -> Learned | None:
    return Learned(**plain) if plain else None


def _fields(value: Any) -> Plain:
    return {name: own for name, own in vars(value).items() if not name.startswith("_")}


def _by_number(table: Plain) -> dict[int, Any]:
    return {int(key): value for key, value in table.items()}


def _plain_belief(belief: Belief) -> Plain:
    return {"names": list(belief.column), **belief.carried._asdict()}


def _belief(plain: Plain) -> Belief:
    return Belief.of(plain["names"], Carried(plain["state"], plain["covariance"], plain["failed"]))


def _plain_model(model: ErrorModel) -> Plain:
    changed = {
        "settings": None,
        "combination": model.combination.name,
        "errors": model.errors._asdict(),
    }
    return _fields(model) | changed


def _model(plain: Plain, settings: Settings) -> ErrorModel:
    changed: Plain = {
        "settings": settings,
        "parameters": [Parameter(*own) for own in plain["parameters"]],
        "combination": Combination[plain["combination"]],
        "groups": tuple(plain["groups"]),
        "errors": ErrorSizes(**plain["errors"]),
    }
    return ErrorModel(**plain | changed)


def _plain_steps(steps: Sequence[Step]) -> Plain:
    """By column."""
    names = list(dict.fromkeys(name for step in steps for name in step.shared.column))
    carried = zip(*(step.shared.arranged(names).carried for step in steps), strict=True)
    return {
        **{name: np.array([getattr(step, name) for step in steps]) for name in _BY_STEP},
        "links": Links.join([step.links for step in steps])._asdict(),
        "link_counts": np.array([step.links.node.size for step in steps]),
        "names": names,
        "known": np.array([[name in step.shared.column for name in names] for step in steps]),
        "shared": [np.array(part) for part in carried],
    }


def _steps(plain: Plain) -> list[Step]:
    size = int(np.sum(plain["link_counts"]))
    blank = {
        n: np.zeros((size, *own.shape[1:]), own.dtype) for n, own in Links.none()._asdict().items()
    }
    links = Links(**blank | plain["links"])  # version 1 lacks some columns
    ends, steps = np.cumsum(plain["link_counts"]), []
    for k, (end, count) in enumerate(zip(ends, plain["link_counts"], strict=True)):
        own = {n: plain[n][k] if plain[n].ndim > 1 else plain[n][k].item() for n in _BY_STEP}
        shared = Belief.of(plain["names"], Carried._make(part[k] for part in plain["shared"]))
        known = [
            name
            for name, is_known in zip(plain["names"], plain["known"][k], strict=True)
            if is_known
        ]
        steps.append(
            Step(**own, links=links.take(slice(end - count, end)), shared=shared.arranged(known))
        )
    return steps
