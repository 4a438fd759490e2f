"""Calibration, timestamps and channel names, from the notes that each program leaves in a TIFF."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

import tifffile

from pytrack.errors import InputError
from pytrack.io.readers.micromanager.notes import add_notes, page_notes
from pytrack.io.readers.planes import plane_number
from pytrack.io.readers.stack import Stack, truncated
from pytrack.io.readers.units import micrometres, seconds

# µm. Bare resolution tags with coarser pixels describe a screen, a printer or the camera's chip.
COARSEST_TAGGED_PIXEL = 4.0
FINEST_PIXEL = 0.005  # µm, of any light microscope
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}

Places = Sequence[Mapping[str, int]]


def add_metadata(stack: Stack, tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> None:
    """Fill `stack` from the most specific notes there are."""
    with sparing_pixels(stack):
        # ImageJ keeps Micro-Manager's notes in a stack that it saves, where they describe one image only.
        if tiff.is_micromanager or (series.size == series.keyframe.size and page_notes(series.keyframe)):
            _from_micromanager(stack, tiff, series)
        elif tiff.is_lsm:
            _from_lsm(stack, tiff.lsm_metadata or {})
        elif tiff.is_imagej:
            _from_imagej(stack, tiff)
        elif tiff.is_metaseries:
            _from_metaseries(stack, tiff)
        elif tiff.is_stk:
            _from_stk(stack, tiff)
        else:
            _from_resolution_tags(stack, series.keyframe)


@contextmanager
def sparing_pixels(stack: Stack) -> Iterator[None]:
    """Damaged notes cost only the calibration."""
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, ElementTree.ParseError):
        stack.warnings.append("Some of the file's metadata is damaged. Check the calibration.")


def _tagged_pixel_size(page: tifffile.TiffPage, unit: object) -> tuple[float | None, float | None]:
    def size(tag: str) -> float | None:
        pixels, length = page.tags.valueof(tag, (0, 0))
        return micrometres(length / pixels, unit) if pixels else None

    return size("XResolution"), size("YResolution")


def _from_resolution_tags(stack: Stack, page: tifffile.TiffPage) -> None:
    sizes = _tagged_pixel_size(page, _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit")))
    if sizes[0] and sizes[0] <= COARSEST_TAGGED_PIXEL:
        stack.pixel_size_um, stack.calibration_source = sizes, "TIFF resolution tags"


def _from_imagej(stack: Stack, tiff: tifffile.TiffFile) -> None:
    notes, page = tiff.imagej_metadata or {}, tiff.pages.first
    stack.format, stack.calibration_source = "ImageJ TIFF", "ImageJ metadata"
    if unit := notes.get("unit"):
        along_y = _tagged_pixel_size(page, notes.get("yunit", unit))[1]
        stack.pixel_size_um = _tagged_pixel_size(page, unit)[0], along_y
    # Micro-Manager and others count pixels per centimetre, and name the unit in which to show the size.
    if (
        page.tags.valueof("ResolutionUnit") == tifffile.RESUNIT.CENTIMETER
        and (stack.pixel_size_um[0] or 0) < FINEST_PIXEL
    ):
        sizes = _tagged_pixel_size(page, "cm")
        stack.pixel_size_um = sizes if unit or (sizes[0] or 0) <= COARSEST_TAGGED_PIXEL else (None, None)
    stack.frame_interval_s = seconds(notes.get("finterval"), notes.get("tunit", "s"))
    if stack.frame_interval_s is None:  # an interval that is set may be the user's correction
        stack.timestamps = _imported_timestamps(notes)


def _imported_timestamps(notes: Mapping[str, Any]) -> Callable[[Places], list[float] | None] | None:
    """The times that Bio-Formats copies into ImageJ's notes. They list the whole original recording."""
    lines = re.findall(r"^\s*timestamp #(\d+) = ([0-9.Ee+-]+)\s*$", str(notes.get("Info", "")), re.MULTILINE)
    times = {int(number): float(time) for number, time in lines}
    if not times or int(notes.get("channels", 1)) > 1:
        return None
    # Slice labels such as "t:17/5000" survive cutting and thinning, and so tell which frames are left.
    labels = [re.match(r"[tz]:(\d+)/(\d+) ", str(label)) for label in notes.get("Labels", ())]
    count = int(notes.get("images", 1))
    if len(labels) == count and all(label and int(label[2]) == len(times) for label in labels):
        numbers = [int(label[1]) for label in labels if label]
    elif len(times) == count:
        numbers = sorted(times)
    else:
        return None
    planes = int(notes.get("slices", 1))

    def timestamps(places: Places) -> list[float]:
        return [times.get(numbers[at.get("T", 0) * planes + at.get("Z", 0)], math.nan) for at in places]

    return timestamps


def _from_micromanager(stack: Stack, tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> None:
    """One of its separate images, or a stack without its index."""
    summary = (tiff.micromanager_metadata or {}).get("Summary") or {} if tiff.is_micromanager else {}
    axes = stack.axes[: stack.axes.index("Y")]
    grid = stack.pixels.shape[: len(axes)]
    if len(axes) == 1 and int(summary.get("Channels", 1)) * int(summary.get("Slices", 1)) > 1:
        raise truncated("its index of channels and planes is lost. Open it in Micro-Manager, which mends it")

    def notes_at(place: Mapping[str, int]) -> Mapping[str, Any]:
        page: Any = series[plane_number(tuple(place.get(axis, 0) for axis in axes), grid)]
        return {} if page is None or page.parent.filehandle.closed else page_notes(page.aspage())

    stack.format = "Micro-Manager TIFF"
    add_notes(stack, summary, page_notes(tiff.pages.first), notes_at)


def _from_lsm(stack: Stack, notes: Mapping[str, Any]) -> None:
    stack.format, stack.calibration_source = "LSM", "LSM metadata"
    stack.pixel_size_um = micrometres(notes.get("VoxelSizeX"), "m"), micrometres(notes.get("VoxelSizeY"), "m")
    stack.frame_interval_s = seconds(notes.get("TimeIntervall"), "s")
    stack.channel_names = notes.get("ChannelColors", {}).get("ColorNames", ())
    if len(times := notes.get("TimeStamps", ())) == notes["DimensionTime"]:
        stack.timestamps = lambda places: [times[at.get("T", 0)] for at in places]


def _from_stk(stack: Stack, tiff: tifffile.TiffFile) -> None:
    notes = tiff.stk_metadata or {}
    stack.format, stack.calibration_source = "MetaMorph STK", "MetaMorph metadata"
    if notes.get("SpatialCalibration"):
        unit = notes.get("CalibrationUnits")
        stack.pixel_size_um = (
            micrometres(notes["XCalibration"], unit),
            micrometres(notes["YCalibration"], unit),
        )
    if planes := tiff.pages.first.tags.valueof("UIC2tag"):  # some tifffile releases misread these as dates
        days, axis = planes["DateCreated"].astype(float), stack.axes[0]
        times = 86_400 * (days - days[0]) + planes["TimeCreated"] / 1000
        stack.timestamps = lambda places: [times[at.get(axis, 0)] for at in places]


def _from_metaseries(stack: Stack, tiff: tifffile.TiffFile) -> None:
    """MetaMorph's later format, in which each page has a description of its own."""
    stack.format, stack.calibration_source = "MetaMorph TIFF", "MetaMorph metadata"
    notes, axis = (tiff.metaseries_metadata or {})["PlaneInfo"], stack.axes[0]
    if notes.get("spatial-calibration-state"):
        unit = notes.get("spatial-calibration-units")
        along_x, along_y = (micrometres(notes.get(f"spatial-calibration-{side}"), unit) for side in "xy")
        stack.pixel_size_um = along_x, along_y

    def time_of(number: int) -> float:
        page: Any = tiff.pages[number]
        found = re.search(r'"acquisition-time-local"[^>]*value="([^"]+)\.(\d+)"', page.aspage().description)
        if not found:
            return math.nan
        since = datetime.strptime(found[1], "%Y%m%d %H:%M:%S") - datetime(2000, 1, 1)
        return since.total_seconds() + int(found[2]) / 1000  # milliseconds, without leading zeros

    stack.timestamps = lambda places: [time_of(at.get(axis, 0)) for at in places]
