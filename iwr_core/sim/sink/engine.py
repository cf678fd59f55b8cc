"""MuJoCo, set up to draw with no screen. It reads its settings on import: import it from here."""

import os
import sys
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError

_GL_CURE = (
    "On Ubuntu or Debian, run: sudo apt install libegl1 libgl1 libgl1-mesa-dri. "
    "Or set MUJOCO_GL to osmesa or glfw."
)

if sys.platform == "linux":
    os.environ.setdefault("MUJOCO_GL", "egl")
    os.environ.setdefault("LP_NUM_THREADS", "0")  # Software GL: threads slow such small frames.
try:
    import mujoco
except ModuleNotFoundError:
    raise IwrError("The simulator needs MuJoCo. Run: pip install mujoco") from None
except Exception as error:  # Each GL back end fails in its own way.
    raise IwrError(f"The simulator cannot load OpenGL ({error}). {_GL_CURE}") from None

__all__ = ["Renderer", "mujoco"]


class Renderer:
    """One GL context for every scene: they hold only primitives, so nothing is uploaded anew."""

    def __init__(self, model: Any, width_px: int, height_px: int) -> None:
        try:
            self._gl = mujoco.GLContext(width_px, height_px)
            self._gl.make_current()
            self._context = mujoco.MjrContext(model, mujoco.mjtFontScale.mjFONTSCALE_50)
        except Exception as error:
            raise IwrError(f"The simulator cannot start OpenGL ({error}). {_GL_CURE}") from None
        mujoco.mjr_setBuffer(mujoco.mjtFramebuffer.mjFB_OFFSCREEN, self._context)
        self._scene, self._options = mujoco.MjvScene(model, maxgeom=300), mujoco.MjvOption()
        self._camera = mujoco.MjvCamera()
        self._camera.type = mujoco.mjtCamera.mjCAMERA_FIXED
        self._view = mujoco.MjrRect(0, 0, width_px, height_px)

    def render(self, model: Any, data: Any, camera: str) -> np.ndarray:
        self._gl.make_current()
        self._camera.fixedcamid = model.camera(camera).id
        everything = mujoco.mjtCatBit.mjCAT_ALL
        mujoco.mjv_updateScene(
            model, data, self._options, None, self._camera, everything, self._scene
        )
        mujoco.mjr_render(self._view, self._scene, self._context)
        pixels = np.empty((self._view.height, self._view.width, 3), np.uint8)
        mujoco.mjr_readPixels(pixels, None, self._view, self._context)
        return pixels[::-1]

    def close(self) -> None:
        self._gl.make_current()
        self._context.free()
        self._gl.free()
