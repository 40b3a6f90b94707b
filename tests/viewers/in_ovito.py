"""Run by a Python that has OVITO: FILE OUT. Saves what it read, and draws the last frame."""

import sys

import numpy as np
from ovito.io import import_file
from ovito.vis import TachyonRenderer, Viewport

path, out = sys.argv[1:]
pipeline = import_file(path)
frames = [pipeline.compute(number).particles for number in range(pipeline.num_frames)]
np.savez(
    f"{out}.npz",
    position=[frame.positions[...] for frame in frames],
    orientation=[frame.orientations[...] for frame in frames],
)
pipeline.add_to_scene()
view = Viewport(type=Viewport.Type.Perspective, camera_dir=(-1, 2, -0.7))
view.zoom_all(size=(900, 600))
view.render_image(
    filename=f"{out}.png",
    background=(0.1, 0.1, 0.2),
    size=(900, 600),
    frame=len(frames) - 1,
    renderer=TachyonRenderer(),
)
