"""Headless rendering. Import `mujoco` from here, as it reads its OpenGL settings on import."""

import os
import sys
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError

_GL_FIX = (
    "On Ubuntu or Debian, run: sudo apt install libegl1 libgl1 libgl1-mesa-dri. "
    "Or set MUJOCO_GL to osmesa or glfw."
)

if sys.platform == "linux":
    os.environ.setdefault("MUJOCO_GL", "egl")
    os.environ.setdefault("LP_NUM_THREADS", "0")  # Software GL is slower with threads here.
try:
    import mujoco
except ModuleNotFoundError:
    raise IwrError("The simulator needs MuJoCo. Run: pip install mujoco") from None
except Exception as error:  # Each GL back end fails in its own way.
    raise IwrError(f"The simulator cannot load OpenGL ({error}). {_GL_FIX}") from None

__all__ = ["Renderer", "Snapshot", "mujoco", "snapshot"]


Snapshot = dict[str, np.ndarray]
_DRAWN = "geom_xpos", "geom_xmat", "cam_xpos", "cam_xmat", "light_xpos", "light_xdir"


def snapshot(data: Any) -> Snapshot:
    """Copies what rendering needs, so that a frame can be drawn later, if anyone looks at it."""
    return {name: getattr(data, name).copy() for name in _DRAWN}


class Renderer:
    def __init__(self, width_px: int, height_px: int) -> None:
        try:
            self._gl = mujoco.GLContext(width_px, height_px)
        except Exception as error:
            raise IwrError(f"The simulator cannot start OpenGL ({error}). {_GL_FIX}") from None
        self._options, self._camera = mujoco.MjvOption(), mujoco.MjvCamera()
        self._camera.type = mujoco.mjtCamera.mjCAMERA_FIXED
        self._view = mujoco.MjrRect(0, 0, width_px, height_px)
        self._model = self._context = self._textures = None

    def _load(self, model: Any) -> None:
        """Uploading is slow, so a model with the same textures as the last shares its context."""
        if self._context is None or not np.array_equal(self._textures, model.tex_data):
            self._free_context()
            try:
                self._context = mujoco.MjrContext(model, mujoco.mjtFontScale.mjFONTSCALE_50)
            except Exception as error:
                raise IwrError(f"The simulator cannot start OpenGL ({error}). {_GL_FIX}") from None
            mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)
        self._model, self._textures = model, model.tex_data
        self._data, self._scene = mujoco.MjData(model), mujoco.MjvScene(model, maxgeom=300)

    def render(self, model: Any, state: Snapshot, camera: str) -> np.ndarray:
        self._gl.make_current()
        if model is not self._model:
            self._load(model)
        for name, values in state.items():
            getattr(self._data, name)[:] = values
        self._camera.fixedcamid = model.camera(camera).id
        everything = mujoco.mjtCatBit.mjCAT_ALL
        mujoco.mjv_updateScene(
            model, self._data, self._options, None, self._camera, everything, self._scene
        )
        mujoco.mjr_render(self._view, self._scene, self._context)
        pixels = np.empty((self._view.height, self._view.width, 3), np.uint8)
        mujoco.mjr_readPixels(pixels, None, self._view, self._context)
        return pixels[::-1]

    def _free_context(self) -> None:
        if self._context is not None:
            self._context.free()

    def close(self) -> None:
        self._gl.make_current()
        self._free_context()
        self._gl.free()
