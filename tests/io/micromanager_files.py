"""Files laid out as Micro-Manager's and NDTiff's specifications say."""

import json
import struct

import numpy as np
import tifffile

MEASURED_MS, PIXEL_UM = 20, 0.107
SUMMARY = {"MicroManagerVersion": "2.0.1", "Prefix": "cell", "Interval_ms": 1}


def notes_of(frame, **more):
    return {"ElapsedTime-ms": MEASURED_MS * frame, "PixelSizeUm": PIXEL_UM, **more}


def append_pages(body, images, notes):
    """Returns the offsets of each page, of its pixels and of its notes, and the notes' length."""
    places = []
    for number, (image, note) in enumerate(zip(images, notes, strict=True)):
        text = json.dumps(note).encode().ljust(99) + b"\0"
        (height, width), is_float = image.shape, image.dtype.kind == "f"
        pixels = len(body) + 6 + 12 * (13 + is_float)
        fractions = pixels + image.nbytes
        tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 8 * image.itemsize), (259, 3, 1, 1)]
        tags += [(262, 3, 1, 1), (273, 4, 1, pixels), (277, 3, 1, 1), (278, 3, 1, height)]
        tags += [
            (279, 4, 1, image.nbytes),
            (282, 5, 1, fractions),
            (283, 5, 1, fractions + 8),
            (296, 3, 1, 3),
        ]
        tags += [(339, 3, 1, 3)] * is_float + [(51123, 2, len(text), fractions + 16)]
        places.append((len(body), pixels, fractions + 16, len(text) - 1))
        body += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        body += struct.pack("<I", 0 if number == len(images) - 1 else fractions + 16 + len(text))
        body += image.tobytes() + struct.pack("<4I", 1, 1, 1, 1) + text
    return places


def write_stack(path, images, notes=notes_of, **summary):
    """`images` maps (channel, plane, frame, position) to an image, and `notes` takes a frame's number."""
    text = json.dumps(SUMMARY | summary).encode()
    text += b" " * (len(text) % 2)
    body = bytearray(40) + text
    pages = append_pages(body, images.values(), [notes(place[2]) for place in images])
    index = b"".join(struct.pack("<5I", *place, page[0]) for place, page in zip(images, pages, strict=True))
    body[:40] = b"II*\0" + struct.pack(
        "<9I", 40 + len(text), 54773648, len(body), 0, 0, 0, 0, 2355492, len(text)
    )
    path.write_bytes(body + struct.pack("<II", 3453623, len(images)) + index)
    return path


def write_parts(folder, movie, cuts=(3, 5), position=0, **summary):
    """One position's files, split before these frames."""
    paths = []
    for number, frames in enumerate(np.split(np.arange(len(movie)), cuts)):
        path = folder / f"cell_MMStack_Pos{position}{f'_{number}' * bool(number)}.ome.tif"
        images = {(0, 0, frame, position): movie[frame] for frame in frames.tolist()}
        paths.append(write_stack(path, images, **{"Frames": len(movie), **summary}))
    return paths


def write_ndtiff(folder, images, version=3):
    """`images` is a list of (axes, image). The later half goes into a second file."""
    folder.mkdir(exist_ok=True)
    index, half = b"", len(images) // 2
    for name, part in (("m_NDTiffStack.tif", images[:half]), ("m_NDTiffStack_1.tif", images[half:])):
        numbers = (483729, 3, 2, 2355492, 2) if version == 3 else (483729, 2, 2355492, 2)
        body = bytearray(
            b"II*\0" + struct.pack(f"<{1 + len(numbers)}I", 10 + 4 * len(numbers), *numbers) + b"{}"
        )
        pages = append_pages(body, [image for _, image in part], [notes_of(axes["time"]) for axes, _ in part])
        for (axes, image), (_, pixels, notes, length) in zip(part, pages, strict=True):
            for text in (json.dumps(axes).encode(), name.encode()):
                index += struct.pack("<I", len(text)) + text
            index += struct.pack("<8I", pixels, *image.shape[::-1], 1, 0, notes, length, 0)
        (folder / name).write_bytes(body)
    (folder / "NDTiff.index").write_bytes(index)
    return folder / "m_NDTiffStack.tif"


def write_separate(folder, movie, version=2, own_notes=True, **summary):
    """ImageJ saves each image, with the interval that was asked for. metadata.txt is left unclosed."""
    sections = {"Summary": SUMMARY | {"Frames": len(movie)} | summary}
    for frame, image in enumerate(movie):
        if version == 2:
            name = f"img_channel000_position000_time{frame:09}_z000.tif"
            sections[f"Coords-Default/{name}"] = {"Frame": frame}
            sections[f"Metadata-Default/{name}"] = notes_of(frame)
        else:
            name = f"img_{frame:09}_Default_000.tif"
            sections[f"FrameKey-{frame}-0-0"] = notes_of(frame, Summary={"Frames": len(movie)})
        notes = {"unit": "um", "finterval": 0.001} | (
            {"Info": json.dumps(notes_of(frame))} if own_notes else {}
        )
        tifffile.imwrite(folder / name, image, imagej=True, resolution=(1 / PIXEL_UM,) * 2, metadata=notes)
    (folder / "metadata.txt").write_text(json.dumps(sections, indent=2)[:-2])
    return folder
