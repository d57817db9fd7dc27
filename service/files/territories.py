"""A file's regions as a territory, by the flags `--territory`, `--holidays` and `--covariates`."""

from pathlib import Path

import msgspec

from ..contract.events import tidy
from ..errors import UserError
from ..settings import Settings, Territory, override
from .covariates import covariate_records
from .event_file import EventFile


def territories_of(file: EventFile, settings: Settings) -> dict[str, str]:
    """For each region that is in one."""
    return {name: one for name in file.zones if (one := file.territory or settings.territory_of(name))}


def place_in_territory(
    file: EventFile, settings: Settings, name: str | None, holidays: str | None, covariates: Path | None
) -> Settings:
    """Changes the file. Returns the settings, with the holidays."""
    if name is not None and not 0 < len(tidy(name)) <= 256:
        raise UserError("--territory needs a name")
    file.territory = name and tidy(name)
    placed = territories_of(file, settings)
    for territory in set(placed.values()):
        if len(zones := {file.zones[region].key for region in placed if placed[region] == territory}) > 1:
            raise UserError(f"the regions of {territory} must share a time zone, and have {', '.join(sorted(zones))}")
    if not holidays and not covariates:
        return settings
    if len(set(placed.values())) != 1:
        raise UserError("--holidays and --covariates are for one territory; name it with --territory")
    region, territory = next(iter(placed.items()))
    if covariates:
        last = file.last or 0
        records = covariate_records(covariates, territory, file.zones[region], None)
        file.covariates = [one for one in records if (file.first or 0) - 1 <= one.day.toordinal() <= last + 1]
    asked = msgspec.to_builtins(settings.territories.get(territory, Territory()))
    asked["holidays"] = holidays or asked["holidays"]
    return override(settings, territories=msgspec.to_builtins(settings.territories) | {territory: asked})
