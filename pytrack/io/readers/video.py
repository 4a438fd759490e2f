"""MP4, QuickTime, AVI and Matroska video, through the `av` package, which wraps FFmpeg."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from pytrack.errors import InputError
from pytrack.io.calibration import frame_interval
from pytrack.io.readers import VIDEO_SIGNATURES
from pytrack.io.readers.planes import Planes
from pytrack.io.readers.stack import Stack, check_frame_size, import_extra, truncated


def read(path: Path, position: int | None) -> Stack:
    with _video_stream(path) as stream:
        codec = stream.codec_context
        check_frame_size(codec.height, codec.width)
        count, times = _list_frames(stream)
        rate, source = stream.average_rate, codec.format
        if source is None:
            raise truncated("its type of pixel is not known")
        is_grey = source.name.startswith(("gray", "ya", "mono"))
        depth = source.components[0].bits
        shape = (codec.height, codec.width) if is_grey else (codec.height, codec.width, 3)
    wanted = ("gray16le" if depth > 8 else "gray") if is_grey else ("rgb48le" if depth > 8 else "rgb24")
    dtype = np.dtype("<u2" if depth > 8 else "u1")
    warnings = frame_interval(None, times, 1)[1]
    if rate:
        warnings.append(
            f"The video plays at {float(rate):.4g} frames a second, which is not taken for its calibration. "
            f"If it was recorded at that rate, give --frame-interval {float(1 / rate):.6g}."
        )
    frames = _DecodedFrames(path, wanted, shape, dtype)
    pixels = Planes((count,), shape, dtype, frames.load, cached=False)
    return Stack("video", pixels, "TYXS"[: 1 + len(shape)], warnings=warnings, close=frames.close)


@contextmanager
def _video_stream(path: Path) -> Iterator[Any]:
    """FFmpeg gets the open file and its container's name, so it takes no name or content for an address."""
    av = import_extra("av", "video")
    # Before version 19, a title that is not UTF-8 would keep the video from opening.
    lenient = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
    with path.open("rb") as file:
        start = file.read(16)
        file.seek(0)
        kind = next(kind for kind, pattern in VIDEO_SIGNATURES.items() if re.match(pattern, start, re.DOTALL))
        try:
            with av.open(file, "r", format=kind, **lenient) as container:
                if not container.streams.video or container.streams.video[0].codec_context is None:
                    raise truncated("it holds no video that can be decoded")
                yield container.streams.video[0]
        except av.FFmpegError as error:
            raise truncated(error.strerror or "it cannot be decoded") from error


def _list_frames(stream: Any) -> tuple[int, list[float]]:
    """How many there are, and the seconds at which they are shown, without decoding any."""
    stored, end, times, is_avi = 0, 0.0, [], stream.container.format.name == "avi"
    for packet in stream.container.demux(stream):
        if packet.is_corrupt:
            raise truncated(f"frame {stored} is cut short")
        if packet.size:
            time = packet.dts if is_avi or packet.pts is None else packet.pts
            stored = time + 1 if is_avi else stored + 1  # AVI counts the frames that were dropped
            times += [] if packet.is_discard else [float((time or 0) * stream.time_base)]
            end = max(end, float(((time or 0) + (packet.duration or 0)) * stream.time_base))
    if not times or stored < stream.frames:
        raise truncated(f"it holds {stored} of {stream.frames} frames")
    # Matroska states no count of frames, only when they end.
    if (stated := _stated_end(stream)) > end + 0.5 * end / len(times):
        raise truncated(f"it holds {end:.4g} of {stated:.4g} s")
    return len(times), sorted(times)


def _stated_end(stream: Any) -> float:
    if stream.frames:
        return 0
    if found := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", "")):
        return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])
    return (stream.container.duration or 0) / 1e6 if len(stream.container.streams) == 1 else 0


class _DecodedFrames:
    """Decodes forwards only, into a temporary file: seeking is not exact in every container."""

    def __init__(self, path: Path, pixel_format: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._path, self._format, self._shape, self._dtype = path, pixel_format, shape, dtype
        self._cleanup = ExitStack()
        self._kept: dict[int, tuple[int, int]] = {}  # each frame's offset and bytes in the file

    def load(self, number: int) -> np.ndarray:
        if not self._kept or number < next(iter(self._kept)):
            self._start_at(number)
        while number not in self._kept:
            self._keep(*next(self._frames, (number, None)))
        offset, size = self._kept[number]
        self._file.seek(offset)
        values = np.frombuffer(self._file.read(size), self._dtype).reshape(*self._shape[:2], -1)
        return np.broadcast_to(values, self._shape) if len(self._shape) == 3 else values[..., 0]

    def close(self) -> None:
        self._cleanup.close()
        self._kept = {}

    def _start_at(self, first: int) -> None:
        self.close()
        self._file: IO[bytes] = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._frames = self._decode(first)
        self._cleanup.callback(self._frames.close)

    def _decode(self, first: int) -> Generator[tuple[int, np.ndarray | None], None, None]:
        with _video_stream(self._path) as stream:
            for number, frame in enumerate(stream.container.decode(stream)):
                if frame.is_corrupt:
                    raise truncated(f"frame {number} cannot be decoded")
                if number >= first:
                    yield number, frame.to_ndarray(format=self._format)

    def _keep(self, number: int, image: np.ndarray | None) -> None:
        if image is None or image.shape != self._shape:
            raise truncated(f"frame {number} is missing, or of another size than the first")
        if image.ndim == 3 and (image == image[..., :1]).all():
            image = image[..., 0]
        try:
            self._kept[number] = self._file.seek(0, os.SEEK_END), image.nbytes
            self._file.write(image.tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"its frames cannot be kept in {tempfile.gettempdir()} ({error.strerror}). Set TMPDIR to a "
                "place with more room, or pick fewer with --frames"
            ) from error
