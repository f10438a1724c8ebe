"""The sections of a scenario, put together."""

from typing import Any

from pydantic import Field

from ekfpod.scenario.options import (
    File,
    Section,
    Whole,
    option,
)
from ekfpod.scenario.sections.ambiguities import Ambiguities
from ekfpod.scenario.sections.budget import BudgetSettings
from ekfpod.scenario.sections.commands import (
    Campaign,
    FormationSettings,
    LaserRanging,
    Replay,
    Streaming,
    Tune,
)
from ekfpod.scenario.sections.fixes import FixSettings
from ekfpod.scenario.sections.orbit import (
    AccelerometerUse,
    ArcSpan,
    Batch,
    Dynamics,
    Measurements,
    Output,
    ProcessNoise,
    ProductErrors,
)
from ekfpod.scenario.sections.simulation import Simulation
from ekfpod.scenario.sections.spacecraft import Manoeuvre, Spacecraft

FORMAT_VERSION = 1


class General(Section):
    """The keys outside any section."""

    format_version: Whole = option(
        FORMAT_VERSION, "", "The version of this format that the scenario was written for.", ge=1
    )
    inputs: tuple[File, ...] = option((), "", "Data files, folders and other scenarios.")
    reference: File | None = option(None, "", "An orbit to compare against, like `--reference`.")
    manoeuvres: tuple[Manoeuvre, ...] = option((), "", "Known burns; see below.")


class Settings(General):
    spacecraft: Spacecraft = Field(default_factory=Spacecraft)
    arc: ArcSpan = Field(default_factory=ArcSpan)
    output: Output = Field(default_factory=Output)
    measurements: Measurements = Field(default_factory=Measurements)
    ambiguities: Ambiguities = Field(default_factory=Ambiguities)
    fixes: FixSettings = Field(default_factory=FixSettings)
    dynamics: Dynamics = Field(default_factory=Dynamics)
    process_noise: ProcessNoise = Field(default_factory=ProcessNoise)
    products: ProductErrors = Field(default_factory=ProductErrors)
    stream: Streaming = Field(default_factory=Streaming)
    replay: Replay = Field(default_factory=Replay)
    accelerometer: AccelerometerUse = Field(default_factory=AccelerometerUse)
    slr: LaserRanging = Field(default_factory=LaserRanging)
    formation: FormationSettings = Field(default_factory=FormationSettings)
    budget: BudgetSettings = Field(default_factory=BudgetSettings)
    campaign: Campaign = Field(default_factory=Campaign)
    batch: Batch = Field(default_factory=Batch)
    tune: Tune = Field(default_factory=Tune)
    simulation: Simulation = Field(default_factory=Simulation)

    def changed(self, **sections: dict[str, Any]) -> "Settings":
        """A copy with some keys of some sections replaced, unchecked."""
        return self.model_copy(
            update={
                name: getattr(self, name).model_copy(update=new) for name, new in sections.items()
            }
        )


SECTIONS: dict[str, type[Section]] = {
    name: field.default_factory
    for name, field in Settings.model_fields.items()
    if isinstance(field.default_factory, type)
}
