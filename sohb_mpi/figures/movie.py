"""A scene over a run's frames, as a GIF or an MP4."""

import contextlib
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sohb_mpi.analysis.frame import Frame
from sohb_mpi.errors import InputError, SohbError
from sohb_mpi.optional import require
from sohb_mpi.storage.products import producing


class Scene(Protocol):
    """A matplotlib figure that can be redrawn for any frame."""

    figure: Any

    def show(self, frame: Frame) -> None:
        """Draw this frame in place of the last."""


def pictures(scene: Scene, frames: Sequence[Frame]) -> Iterator[NDArray]:
    """Yield a picture of each frame, as bytes (rows, columns, RGB)."""
    for frame in frames:
        scene.show(frame)
        scene.figure.canvas.draw()
        scene.figure.set_layout_engine("none")  # so that the panels stand still
        yield np.array(scene.figure.canvas.buffer_rgba())[..., :3]


def write_movie(scene: Scene, frames: Sequence[Frame], path: Path, fps: float) -> None:
    """Write one picture for each frame, `fps` to a second. The path's suffix picks the format."""
    encoders = {".gif": _write_gif, ".mp4": _write_mp4}
    if path.suffix.lower() not in encoders:
        raise InputError(f"--output must end in .gif or .mp4, but it is {path}.")
    with producing(path) as draft:
        encoders[path.suffix.lower()](pictures(scene, frames), draft, fps)


def _write_gif(images: Iterator[NDArray], path: Path, fps: float) -> None:
    converted = map(require("PIL.Image", "A GIF").fromarray, images)
    next(converted).save(path, save_all=True, append_images=converted, duration=1000 / fps, loop=0)


def _write_mp4(images: Iterator[NDArray], path: Path, fps: float) -> None:
    program = shutil.which("ffmpeg") or require("imageio_ffmpeg", "An MP4").get_ffmpeg_exe()
    first = next(images)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.shape[1]}x{first.shape[0]} -r {fps} -i -"
    # Most players need this pixel format, and it needs even sides.
    target = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -y"
    command = [program, "-loglevel", "fatal", *source.split(), *target.split(), f"file:{path}"]
    with (
        contextlib.suppress(BrokenPipeError),
        subprocess.Popen(command, stdin=subprocess.PIPE) as encoder,
    ):
        assert encoder.stdin is not None
        encoder.stdin.write(first.tobytes())
        encoder.stdin.writelines(image.tobytes() for image in images)
    if encoder.returncode:
        raise SohbError(f"{program} could not write the MP4. Check the disk, or write a GIF.")
