"""One uint16 movie, saved in each of the ways that people save movies.

A form takes the movie and an empty folder, and returns the path to open with the options that it needs.
"""

import struct
from functools import partial

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.io.micromanager_files import notes_of, write_ndtiff, write_parts, write_separate, write_stack


def tiff(change=lambda movie: movie, name="movie.tif", options=None, **settings):
    def write(movie, folder):
        tifffile.imwrite(folder / name, change(movie), **settings)
        return folder / name, options or {}

    return write


def npy(change=lambda movie: movie, **options):
    def write(movie, folder):
        np.save(folder / "movie.npy", change(movie))
        return folder / "movie.npy", options

    return write


def among(movie, count, at, axis):
    """The movie as number `at` along a new axis, with other pixels everywhere else."""
    return np.stack([movie if index == at else movie[::-1] // 2 for index in range(count)], axis)


def as_rgb(movie):
    return np.stack([movie] * 3, -1)


def appended(movie, folder, block=None):
    for start in range(0, len(movie), block or 1):
        part = movie[start : start + block] if block else movie[start]
        tifffile.imwrite(folder / "movie.tif", part, append=True, photometric="minisblack")
    return folder / "movie.tif", {}


def with_thumbnail(movie, folder):
    with tifffile.TiffWriter(folder / "movie.tif") as writer:
        writer.write(np.zeros((6, 6), np.uint8), metadata=None)
        for frame in movie:
            writer.write(frame, metadata=None)
    return folder / "movie.tif", {}


def by_pillow(movie, folder):
    first, *rest = map(Image.fromarray, movie)
    first.save(folder / "movie.tif", save_all=True, append_images=rest, compression="tiff_lzw", dpi=(72, 72))
    return folder / "movie.tif", {}


def ome_positions(movie, folder):
    with tifffile.TiffWriter(folder / "movie.ome.tif") as writer:
        for series in (movie[:2, :8] // 2, movie):
            writer.write(series, photometric="minisblack", metadata={"axes": "TYX"})
    return folder / "movie.ome.tif", {"position": 1}


def ome_notes(shape, parts_by_image, own=None, calibration='PhysicalSizeX="0.16" TimeIncrement="0.02"'):
    """Each image maps its files' names to their frames. A file is identified by its first name."""
    count, height, width = shape
    images = ""
    for number, parts in enumerate(parts_by_image):
        references = "".join(
            f'<TiffData FirstT="{frames.start}" IFD="0" PlaneCount="{len(frames)}">'
            f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
            for name, frames in parts.items()
        )
        images += (
            f'<Image ID="Image:{number}"><Pixels ID="Pixels:{number}" DimensionOrder="XYCZT" Type="uint16" '
            f'SizeX="{width}" SizeY="{height}" SizeC="1" SizeZ="1" SizeT="{count}" {calibration}>'
            f'<Channel ID="Channel:{number}:0" SamplesPerPixel="1"/>{references}</Pixels></Image>'
        )
    return ome_document(images, own)


def ome_document(body, own):
    identifier = f' UUID="urn:uuid:{own}"' if own else ""
    schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{schema}"{identifier}>{body}</OME>'


def ome_in_two_files(movie, folder, companion=None, named="a.ome.tif"):
    parts = {"a.ome.tif": range(2), "b.ome.tif": range(2, len(movie))}
    if companion:
        (folder / companion).write_text(ome_notes(movie.shape, [parts], companion))
    for name, frames in parts.items():
        pointer = ome_document(f'<BinaryOnly MetadataFile="{companion}" UUID="urn:uuid:{companion}"/>', name)
        notes = pointer if companion else ome_notes(movie.shape, [parts], name)
        tifffile.imwrite(folder / name, movie[frames], description=notes, metadata=None, **GREY)
    return folder / named, {}


def ome_by_nd2(movie, folder):
    """With tifffile's own description too, and no identifier. It has been renamed since."""
    notes = ome_notes(movie.shape, [{"first name.ome.tif": range(len(movie))}])
    tifffile.imwrite(
        folder / "m.ome.tif", movie, ome=False, description=notes, metadata={"axes": "TYX"}, **GREY
    )
    return folder / "m.ome.tif", {}


def micromanager(movie, folder, notes=notes_of):
    """Two channels in one image stack."""
    channels = among(movie, 2, 1, 0)
    images = {(c, 0, t, 0): channels[c, t] for t, c in np.ndindex(len(movie), 2)}
    summary = {"Frames": len(movie), "Channels": 2, "ChNames": ["GFP", "Cy5"], "Interval_ms": 0}
    return write_stack(folder / "cell_MMStack.ome.tif", images, notes, **summary), {"channel": "Cy5"}


def micromanager_parts(movie, folder, named=0):
    (folder := folder / "run [1]").mkdir()
    return [*write_parts(folder, movie), folder][named], {}


def ndtiff(movie, folder, version=3):
    channels = dict(zip(("GFP", "Cy5"), among(movie, 2, 1, 0), strict=True))
    images = [
        ({"channel": name, "z": -1, "time": t}, channels[name][t])
        for t in range(len(movie))
        for name in channels
    ]
    path = write_ndtiff(folder if version == 3 else folder / "Full resolution", images, version)
    return path if version == 3 else folder, {"channel": "Cy5"}


def appended_channels(movie, folder, **settings):
    for channels in among(movie, 2, 1, 1):
        tifffile.imwrite(folder / "movie.tif", channels, append=True, **settings)
    return folder / "movie.tif", {"channel": 1} | ({} if settings else {"axes": "TCYX"})


def lsm(movie, folder):
    """A thumbnail follows each frame. The times, which follow the notes, are 20 ms apart."""
    notes, (count, height, width) = np.zeros(1, tifffile.TIFF.CZ_LSMINFO), movie.shape
    values = {"MagicNumber": 67127628, "StructureSize": notes.itemsize, "ScanType": 3, "DimensionTime": count}
    values |= {"DimensionX": width, "DimensionY": height, "DimensionZ": 1, "DimensionChannels": 1}
    for key, value in (values | {"VoxelSizeX": 1.6e-7, "VoxelSizeY": 1.6e-7, "TimeIntervall": 0.001}).items():
        notes[key] = value
    times = struct.pack(f"<ii{count}d", 8 + 8 * count, count, *(5000 + 0.02 * np.arange(count)))
    for _ in range(2):  # the second time, it is known where the times lie
        tag = notes.tobytes() + times
        with tifffile.TiffWriter(folder / "movie.lsm") as writer:
            for frame in movie:
                writer.write(frame, extratags=[(34412, 1, len(tag), tag, True)], metadata=None, **GREY)
                writer.write(np.zeros((8, 8, 3), np.uint8), subfiletype=1, metadata=None)
        notes["OffsetTimeStamps"] = (folder / "movie.lsm").read_bytes().index(times)
    return folder / "movie.lsm", {}


def stk(movie, folder):
    """One page for all planes. The recording passes midnight."""
    count, height, width = movie.shape
    days, times = np.divmod(86_399_950 + 20 * np.arange(count), 86_400_000)
    planes = np.column_stack([0 * days, 0 * days + 1, 2_460_000 + days, times, 2_460_000 + days, times])
    body = bytearray(8) + movie.tobytes() + planes.astype("<u4").tobytes()
    size, unit = len(body), len(body) + 8
    body += struct.pack("<3I4s", 16, 100, 3, b"um")
    settings = len(body)
    body += struct.pack("<8I", 3, 1, 4, size, 5, size, 6, unit)
    tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
    tags += [(273, 4, 1, 8), (278, 4, 1, height), (279, 4, 1, movie[0].nbytes)]
    tags += [(33628, 4, 4, settings), (33629, 5, count, 8 + movie.nbytes)]
    body[:8] = b"II*\0" + struct.pack("<I", len(body))
    body += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    (folder / "movie.stk").write_bytes(body)
    return folder / "movie.stk", {}


def metaseries(movie, folder):
    with tifffile.TiffWriter(folder / "movie.tif") as writer:
        for number, frame in enumerate(movie):
            values = [
                ("state", "bool", "on"),
                ("x", "float", 0.16),
                ("y", "float", 0.16),
                ("units", "string", "um"),
            ]
            values = [(f"spatial-calibration-{name}", *rest) for name, *rest in values]
            values.append(("acquisition-time-local", "time", f"20240102 03:04:05.{20 * number}"))
            notes = "".join('<prop id="{}" type="{}" value="{}"/>'.format(*value) for value in values)
            notes = f"<MetaData><PlaneInfo>{notes}</PlaneInfo></MetaData>"
            writer.write(frame, description=notes, software="MetaSeries", metadata=None)
    return folder / "movie.tif", {}


def write_video(path, movie, codec, pixel_format, **options):
    av = pytest.importorskip("av")
    given = "rgb24" if movie.ndim == 4 else "gray" if movie.dtype == np.uint8 else "gray16le"
    with av.open(str(path), "w", options=options.pop("container", {})) as container:
        stream = container.add_stream(codec, 25, options=options)
        context = stream.codec_context
        context.height, context.width, context.pix_fmt = *movie.shape[1:3], pixel_format
        for frame in [*(av.VideoFrame.from_ndarray(image, given) for image in movie), None]:
            container.mux(stream.encode(frame))
    return path


def frames(save, suffix, pattern=None):
    def write(movie, folder):
        for number, frame in enumerate(movie, start=8):  # 9 must come before 10
            save(folder / f"frame{number}{suffix}", frame)
        (folder / "notes.txt").write_text("stray")
        (folder / f"._frame8{suffix}").write_bytes(b"\0\5\26\7")
        save(folder / f"projection{suffix}", movie.max(axis=0))
        return folder / pattern if pattern else folder, {}

    return write


def save_png(path, image):
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(image)))


def channel_frames(movie, folder):
    for (t, c), _ in np.ndenumerate(np.empty((len(movie), 2))):
        name = f"img_channel{c:03}_position000_time{t:09}_z000.tif"
        tifffile.imwrite(folder / name, among(movie, 2, 1, 0)[c, t])
    return folder, {"channel": 1}


def czi(movie, folder, first=0):
    writing = pytest.importorskip("pylibCZIrw.czi")
    with writing.create_czi(str(folder / "movie.czi")) as file:
        for scene, channels in enumerate([among(movie, 2, 0, 0), among(movie, 2, 1, 0)]):
            for c, t in np.ndindex(channels.shape[:2]):
                file.write(channels[c, t, ..., None], (500 * scene, 0), {"C": c, "T": first + t}, scene=scene)
        file.write_metadata(channel_names={0: "GFP", 1: "Cy5"}, scale_x=1.6e-7, scale_y=1.6e-7)
    return folder / "movie.czi", {"channel": "cy5", "position": 1}


def plain_zarr(movie, folder):
    pytest.importorskip("zarr").save_array(str(folder / "movie.zarr"), movie)
    return folder / "movie.zarr", {}


def ome_zarr(movie, folder, nested=True, steps=(20, 160)):
    zarr = pytest.importorskip("zarr")
    path = str(folder / "movie.ome.zarr")
    zarr.save_group(path, **{"0": among(movie, 2, 1, 1)[:, :, None], "1": movie[:, None, None, ::2, ::2]})
    units = {"t": "millisecond", "y": "nanometer", "x": "nanometer"}
    scale = [{"type": "scale", "scale": [steps[0], 1, 1, steps[1], steps[1]]}]
    pyramid = {
        "axes": [{"name": name, "unit": units.get(name)} for name in "tczyx"],
        "datasets": [{"path": "0", "coordinateTransformations": scale}, {"path": "1"}],
    }
    notes = {"multiscales": [pyramid], "omero": {"channels": [{"label": "GFP"}, {"label": "Cy5"}]}}
    zarr.open_group(path, mode="a").attrs.update({"ome": notes} if nested else notes)
    return folder / "movie.ome.zarr", {"channel": "Cy5"}


GREY = {"photometric": "minisblack"}
FORMS = {
    "plain": tiff(**GREY),
    "no description": tiff(metadata=None, **GREY),
    "wrong suffix": tiff(name="movie.dat", **GREY),
    "BigTIFF": tiff(bigtiff=True, **GREY),
    "big-endian": tiff(byteorder=">", **GREY),
    "big-endian deflate": tiff(byteorder=">", compression="zlib", predictor=True, **GREY),
    "LZW": tiff(compression="lzw", **GREY),
    "PackBits": tiff(compression="packbits", **GREY),
    "Zstandard": tiff(compression="zstd", **GREY),
    "tiled": tiff(tile=(16, 16), **GREY),
    "12 bits packed": tiff(bitspersample=12, **GREY),
    **{kind: tiff(lambda movie, k=kind: movie.astype(k), **GREY) for kind in ("i2", "u4", "i4", "f4", "f8")},
    "grey as RGB": tiff(as_rgb, photometric="rgb"),
    "grey as planar RGB": tiff(lambda m: np.stack([m] * 3, 1), photometric="rgb", planarconfig="separate"),
    "grey as RGBA": tiff(lambda m: np.stack([m, m, m, 0 * m + 65535], -1), photometric="rgb"),
    "appended by frame": appended,
    "appended by block": lambda movie, folder: appended(movie, folder, block=3),
    "with a thumbnail": with_thumbnail,
    "by Pillow": by_pillow,
    "ImageJ": tiff(imagej=True, metadata={"axes": "TYX"}),
    "ImageJ, one page listed": tiff(imagej=True, truncate=True, metadata={"axes": "TYX"}),
    "ImageJ, time as Z": tiff(imagej=True, byteorder=">", metadata={"axes": "ZYX"}),
    "ImageJ, time as channels": tiff(imagej=True),
    "ImageJ hyperstack": tiff(
        lambda movie: among(among(movie, 2, 1, 1), 3, 2, 1),
        imagej=True,
        metadata={"axes": "TZCYX"},
        options={"channel": 1, "plane": 2},
    ),
    "ImageJ, channels and time as Z": tiff(
        lambda movie: among(movie, 2, 0, 1), imagej=True, metadata={"axes": "ZCYX"}, options={"channel": 0}
    ),
    "OME": tiff(name="movie.ome.tif", metadata={"axes": "TYX"}, **GREY),
    "OME, channels first": tiff(
        lambda movie: among(movie, 2, 1, 0),
        name="movie.ome.tif",
        compression="zlib",
        metadata={"axes": "CTYX", "Channel": {"Name": ["488", "561"]}},
        options={"channel": "561"},
        **GREY,
    ),
    "OME positions": ome_positions,
    "OME in two files": ome_in_two_files,
    "OME with a companion": partial(ome_in_two_files, companion="m.companion.ome", named="b.ome.tif"),
    "OME by its companion": partial(ome_in_two_files, companion="m.companion.ome", named="m.companion.ome"),
    "OME by its folder": partial(ome_in_two_files, named=""),
    "OME by the nd2 package": ome_by_nd2,
    "Micro-Manager": micromanager,
    "Micro-Manager, floats": lambda movie, folder: micromanager(movie.astype("f4"), folder),
    "Micro-Manager in parts": micromanager_parts,
    "Micro-Manager by a later part": partial(micromanager_parts, named=1),
    "Micro-Manager by its folder": partial(micromanager_parts, named=-1),
    "Micro-Manager's separate images": lambda movie, folder: (write_separate(folder, movie), {}),
    "NDTiff": ndtiff,
    "NDTiff 2 by its folder": partial(ndtiff, version=2),
    "channels appended by frame": appended_channels,
    "named channels appended by frame": partial(appended_channels, metadata={"axes": "CYX"}),
    "LSM": lsm,
    "STK": stk,
    "MetaSeries": metaseries,
    "16-bit video": lambda movie, folder: (write_video(folder / "m.mkv", movie, "ffv1", "gray16le"), {}),
    "TIFF frames": frames(tifffile.imwrite, ".TIF"),
    "PNG frames": frames(save_png, ".png"),
    "colour PNG frames": frames(lambda path, frame: save_png(path, as_rgb(frame)), ".png"),
    "glob": frames(save_png, ".png", pattern="frame*.png"),
    "frames of two channels": channel_frames,
    "npy": npy(),
    "npy, Fortran order": npy(np.asfortranarray),
    "npy, big-endian": npy(lambda movie: movie.astype(">u2")),
    "npy, channels last": npy(lambda movie: among(movie, 2, 1, 3), axes="tyxc", channel=1),
    "npy, time last": npy(lambda movie: movie.transpose(1, 2, 0).copy(), axes="YXT"),
    "CZI": czi,
    "CZI from a later frame": partial(czi, first=4),
    "Zarr": plain_zarr,
    "OME-Zarr 0.5": ome_zarr,
    "OME-Zarr 0.4": lambda movie, folder: ome_zarr(movie, folder, nested=False),
}
