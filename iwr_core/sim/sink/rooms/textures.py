"""Made-up textures, as (side, side, 3) arrays from 0 to 1."""

import colorsys

import cv2
import numpy as np

SURFACE_PX, PROP_PX = 256, 32


def _noise(rng: np.random.Generator, side: int, rows: int, columns: int) -> np.ndarray:
    """Smooth noise of about unit spread, with that many bumps down and across."""
    coarse = rng.normal(size=(rows, columns)).astype(np.float32)
    return cv2.resize(coarse, (side, side), interpolation=cv2.INTER_CUBIC)


def _muted(rng: np.random.Generator) -> np.ndarray:
    return np.array(
        colorsys.hsv_to_rgb(rng.random(), rng.uniform(0, 0.35), rng.uniform(0.55, 0.95))
    )


def surface(rng: np.random.Generator) -> np.ndarray:
    """Wood, stone, tiles or checked cloth, with some stains of use."""
    side, colour = SURFACE_PX, _muted(rng)
    y, x = np.mgrid[:side, :side] / side
    second = colour * rng.uniform(0.55, 0.85)
    match rng.choice(["wood", "stone", "tiles", "cloth"]):
        case "wood":
            hsv = rng.uniform((0.05, 0.25, 0.5), (0.11, 0.6, 0.9))
            colour = np.array(colorsys.hsv_to_rgb(*hsv))
            second = colour * rng.uniform(0.65, 0.85)
            rings = np.sin(rng.uniform(60, 140) * y + 2.5 * _noise(rng, side, 6, 3))
            share = 0.4 + 0.25 * rings + 0.25 * _noise(rng, side, 128, 6)
        case "stone":
            veins = np.exp(-np.abs(_noise(rng, side, 7, 7) + 0.3 * _noise(rng, side, 24, 24)) * 7)
            share = 0.2 + 0.5 * veins + rng.uniform(0.1, 0.35) * _noise(rng, side, 110, 110)
        case "tiles":
            count = rng.integers(6, 14)
            shades = rng.uniform(0, 0.35, (count, count))[
                (y * count).astype(int), (x * count).astype(int)
            ]
            share = np.where(np.minimum(x * count % 1, y * count % 1) < 0.07, 1.3, shades)
        case _:
            second, count = _muted(rng), rng.integers(8, 22)
            checks = (x * count % 1 < 0.5) * 0.5 + (y * count % 1 < 0.5) * 0.5
            share = checks + 0.1 * _noise(rng, side, 128, 128)
    wear = 1 + 0.04 * _noise(rng, side, 5, 5) + 0.015 * _noise(rng, side, 64, 64)
    return ((colour + share[..., None] * (second - colour)) * wear[..., None]).clip(0, 1)


def pattern(rng: np.random.Generator) -> np.ndarray:
    """Stripes, spots or blotches in shades of grey, which darken a prop's own colour."""
    side = PROP_PX
    y, x = np.mgrid[:side, :side] / side * np.pi * rng.integers(3, 7) * 2
    blotches = _noise(rng, side, 7, 7)
    shade = [np.sin(x + blotches / 2) > 0.2, np.sin(x) * np.sin(y) > 0.25, blotches > 0.3]
    dark = shade[rng.integers(len(shade))] + 0.2 * _noise(rng, side, 16, 16)
    return np.dstack([(1 - rng.uniform(0.18, 0.34) * dark).clip(0, 1)] * 3)
