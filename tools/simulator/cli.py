"""The command line."""

import argparse
import json
from dataclasses import fields, replace
from pathlib import Path

from .campus import write_campus
from .clinic import write_clinic
from .multinet import LAYER
from .office import write_office
from .outdoor import write_outdoor
from .settings import PRESETS, Settings

# The patterns of all files that a run can write. --force deletes only these.
OUTPUTS = (
    "logs/????-??-??.csv.gz",
    "logs/WigleWifi_*_d*-t*.csv.gz",
    f"multinet/{LAYER}.*",
    "roads.osm",
    "towers.csv",
    "truth.csv.gz",
    "survey.csv.gz",
    "walks.csv.gz",
    "walk.csv.gz",
    "steps.csv.gz",
    "plan.geojson",
    "gnss/*.obs.gz",
    "gnss/orbits.nav.gz",
)
SMALL_SITES = {"office": write_office, "campus": write_campus, "clinic": write_clinic}


def main(argv: list[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(argv)
    try:
        settings = _settings(args)
        _clear(args.output, args.force)
    except (ValueError, OSError) as error:
        parser.error(str(error))
    try:
        if args.preset in SMALL_SITES:
            totals = SMALL_SITES[args.preset](args.output, settings.seed)
        else:
            totals = write_outdoor(args.output, settings)
    except OSError as error:
        parser.exit(2, f"{parser.prog}: error: {error}\n")
    print(json.dumps(totals))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="simulator", description="Write a simulated survey, and print its size as JSON."
    )
    add = parser.add_argument
    add("preset", nargs="?", default="town", choices=[*PRESETS, *SMALL_SITES], help="default: town")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="where to write")
    add("--force", action="store_true", help="replace a survey that is already there")
    add("--seed", type=int, metavar="N", help="default: 1")

    add = parser.add_argument_group("town and city").add_argument
    add(
        "--scale", type=float, metavar="X", help="multiply the preset's roads, emitters and driving"
    )
    add("--road-km", type=float, metavar="KM", help="approximate length of the roads")
    add("--access-points", type=int, metavar="N", help="number of Wi-Fi access points")
    add("--cells", type=int, metavar="N", help="number of LTE cells")
    add("--days", type=int, metavar="N", help="days of driving")
    add("--trips-per-day", type=int, metavar="N", help="trips on each day")
    add("--readings", type=int, metavar="N", help="drive until there are about this many instead")
    add("--trip-minutes", type=float, metavar="MIN", help="approximate duration of a trip")
    add("--gps-error-m", type=float, metavar="M", help="RMS horizontal error; default: 5")
    add("--gps-correlation-s", type=float, metavar="S", help="0 for white error; default: 10")
    add("--format", choices=["survey", "wigle"], help="of the logs; default: survey")
    add("--wigle-thinning", action="store_true", default=None, help="drop rows as the app does")
    add("--gnss", action=argparse.BooleanOptionalAction, help="pseudoranges; default: in the town")
    return parser


def _settings(args: argparse.Namespace) -> Settings:
    """Return the scaled preset, overridden by any explicit options."""
    options = {field.name: getattr(args, field.name) for field in fields(Settings)}
    given = {name: value for name, value in options.items() if value is not None}
    if args.preset in SMALL_SITES and (args.scale is not None or given.keys() - {"seed"}):
        raise ValueError(f"the {args.preset} takes only --seed, --output and --force")
    if "trips_per_day" in given:
        if "readings" in given:
            raise ValueError("give --trips-per-day or --readings, not both")
        given["readings"] = None
    preset = PRESETS.get(args.preset, Settings())
    settings = replace(preset if args.scale is None else preset.scaled(args.scale), **given)
    settings.check()
    return settings


def _clear(folder: Path, force: bool) -> None:
    """Remove an earlier survey, whose logs would otherwise mix with the new ones."""
    earlier = [path for pattern in OUTPUTS for path in folder.glob(pattern)]
    if earlier and not force:
        raise ValueError(f"{folder} already holds a survey; add --force to replace it")
    for path in earlier:
        path.unlink()
