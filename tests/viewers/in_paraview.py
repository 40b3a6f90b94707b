"""Run by pvpython: READER FILE ARRAY OUT. Saves what ParaView read, and draws the last frame."""

import sys

import numpy as np
from paraview import servermanager, simple
from paraview.vtk.util.numpy_support import vtk_to_numpy

kind, path, name, out = sys.argv[1:]
if kind == "Xdmf3ReaderT":
    reader = simple.Xdmf3ReaderT(FileName=[path])
else:
    reader = simple.XDMFReader(FileNames=[path])
reader.UpdatePipelineInformation()
times, values = list(np.atleast_1d(reader.TimestepValues)), []
for time in times:
    reader.UpdatePipeline(time)
    data = servermanager.Fetch(reader)
    is_grid = data.IsA("vtkImageData")
    arrays = data.GetCellData() if is_grid else data.GetPointData()
    values.append(vtk_to_numpy(arrays.GetArray(name)).copy())
np.savez(f"{out}.npz", times=times, values=values, bounds=data.GetBounds())

view = simple.CreateRenderView(ViewSize=[800, 500], ViewTime=times[-1], CameraPosition=[3, -3, 2])
view.CameraViewUp = [0, 0, 1]
display = simple.Show(reader, view, Representation="Surface" if is_grid else "Point Gaussian")
display.GaussianRadius = 0.01
simple.ColorBy(display, ("CELLS" if is_grid else "POINTS", name, min(1, values[0].ndim - 1)))
display.RescaleTransferFunctionToDataRange()
display.SetScalarBarVisibility(view, True)
simple.ResetCamera(view)
simple.SaveScreenshot(f"{out}.png", view)
