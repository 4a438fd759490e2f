"""OME-XML: in a TIFF or in its companion file, with the files that it lists and their calibration."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import tifffile

from pytrack.errors import InputError
from pytrack.io.readers import is_tiff, open_stack
from pytrack.io.readers.stack import MAX_IMAGES, Stack, check_image_count, tiffs_in
from pytrack.io.readers.units import micrometres, seconds

# A recording that stopped early claims more images than its files could hold. Up to this many cost little.
SPARE_IMAGES = 1_000_000
MIN_PAGE_BYTES = 100  # of a TIFF page's tags


class Notes(NamedTuple):
    text: str  # with the files' present names
    images: list[ElementTree.Element]  # the `Pixels` of each position that has any stored
    files_by_image: list[set[Path]]


def read(path: Path, position: int | None) -> Stack:
    """The movie that a companion file describes."""
    root = ElementTree.parse(path).getroot()
    names = [reference.get("FileName", "") for reference in root.iterfind(".//{*}TiffData/{*}UUID")]
    part = next((path.parent / name for name in names if is_tiff(path.parent / name)), None)
    if part is None:
        raise InputError("none of the TIFF files that it lists is beside it. Keep the files together")
    if position is None and (count := len(_stored_images(root))) > 1:
        raise InputError(f"there are {count} positions. Pick one with --position 0 to {count - 1}")
    return open_stack(part, position)


def read_notes(path: Path, tiff: tifffile.TiffFile) -> Notes | None:
    """None if there are none to use. Their claims are checked, since tifffile makes lists as long."""
    root = _parsed(tiff.ome_metadata)
    if root is None:
        return None
    own_id = root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        root = _companion(path.parent / pointer.get("MetadataFile", ""), pointer.get("UUID"))
    if root is None or not (images := _stored_images(root)):
        return None
    _follow_renames(root, path, own_id)
    names = [{each.get("FileName", "") for each in image.iterfind("{*}TiffData/{*}UUID")} for image in images]
    files = [{path.parent / name for name in each} or {path} for each in names]
    _check_claims(root, sum(file.stat().st_size for file in set().union(*files) if file.is_file()))
    return Notes(ElementTree.tostring(root, "unicode"), images, files)


def _parsed(text: str | bytes | None) -> ElementTree.Element | None:
    with suppress(ElementTree.ParseError):
        return ElementTree.fromstring(text or "")
    return None


def _notes_in(file: Path) -> ElementTree.Element | None:
    with suppress(OSError, tifffile.TiffFileError):
        if not is_tiff(file):
            return _parsed(file.read_bytes()) if file.is_file() else None
        with tifffile.TiffFile(file) as tiff:
            return _parsed(tiff.ome_metadata)
    return None


def _companion(file: Path, its_id: str | None) -> ElementTree.Element | None:
    if file.is_file():
        return _notes_in(file)
    others = map(_notes_in, [*file.parent.glob("*.ome"), *tiffs_in(file.parent)] if its_id else [])
    return next((root for root in others if root is not None and root.get("UUID") == its_id), None)


def _stored_images(root: ElementTree.Element) -> list[ElementTree.Element]:
    return [image for image in root.findall("{*}Image/{*}Pixels") if image.find("{*}TiffData") is not None]


def _follow_renames(root: ElementTree.Element, path: Path, own_id: str | None) -> None:
    """Each file carries the identifier by which the others refer to it, whatever it is called now."""
    references = root.findall(".//{*}TiffData/{*}UUID")
    names = {reference.text: reference.get("FileName", "") for reference in references}
    if len(names) == 1:  # a lone file, which need not say which it is
        own_id = next(iter(names))
    if own_id in names:
        names[own_id] = path.name
        root.set("UUID", own_id or "")
    if lost := {key for key, name in names.items() if not (path.parent / name).is_file()}:
        for file in tiffs_in(path.parent):
            if file.name not in names.values() and (notes := _notes_in(file)) is not None:
                names |= dict.fromkeys(lost & {notes.get("UUID")}, file.name)
    for reference in references:
        reference.set("FileName", names[reference.text])


def _check_claims(root: ElementTree.Element, stored_bytes: int) -> None:
    claimed = 0
    for image in root.findall("{*}Image/{*}Pixels"):
        ends = [
            int(data.get("PlaneCount", data.get("NumPlanes", 0))) for data in image.iterfind("{*}TiffData")
        ]
        claimed += max([math.prod(int(image.get(f"Size{axis}", 1)) for axis in "TZC"), *ends]) * bool(ends)
    for along in root.iterfind("{*}StructuredAnnotations//*[@Start][@End]"):  # an axis folded into another
        steps = (float(along.attrib["End"]) - float(along.attrib["Start"])) / float(along.get("Step", 1))
        claimed = max(claimed, int(steps))
    check_image_count(claimed, min(SPARE_IMAGES + stored_bytes // MIN_PAGE_BYTES, MAX_IMAGES))


def add_metadata(stack: Stack, pixels: ElementTree.Element) -> None:
    stack.calibration_source = "OME metadata"

    def size(axis: str) -> float | None:
        return micrometres(pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "um"))

    stack.pixel_size_um = size("X"), size("Y")
    stack.frame_interval_s = seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    stack.bit_depth = int(pixels.get("SignificantBits", 0)) or None
    names = [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]
    stack.channel_names = names if any(names) else ()
    times = {
        tuple(int(plane.get(f"The{axis}", 0)) for axis in "TZC"): float(plane.attrib["DeltaT"])
        * (seconds(1, plane.get("DeltaTUnit", "s")) or math.nan)
        for plane in pixels.findall("{*}Plane[@DeltaT]")
    }
    if times:
        stack.timestamps = lambda places: [
            times.get(tuple(at.get(axis, 0) for axis in "TZC"), math.nan) for at in places
        ]
    if stack.pixel_size_um[0] == 1 or (stack.frame_interval_s == 1 and not times):
        stack.warnings.append(
            "The file's pixel size or frame interval is exactly 1, which some programs write when they know "
            "neither. If it is wrong, give --pixel-size and --frame-interval."
        )
