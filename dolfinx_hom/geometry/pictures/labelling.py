"""Deciding which material each pixel is, by its number or by its colour."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...arrays import Array, distinct_rows
from ...errors import InputError, suggest
from ...progress import announce
from .picture_files import Raster

TRANSPARENT = "transparent"
# In each channel of 255. A colour this near a material's, or near a blend of two, is noise.
_NOISE = 40
# Compression rings more strongly within a few pixels of a border, where blends lie too.
_BORDER_NOISE = 90
_BORDER = 3
# Numbers that lie this far apart are grey levels, which may have noise, and not labels.
_GREY_LEVELS = 100
_NEAREST = "%d pixels have no material's exact colour, and take the nearest"


@dataclass(frozen=True, eq=False)
class Labelling:
    """The materials of a picture's pixels.

    Attributes:
        labels: Each pixel's material, as an index into their names.
        shade: For two materials, a number that is negative in the second and keeps the greys.
    """

    labels: Array
    shade: Array | None


def label_pixels(
    raster: Raster, names: list[str], threshold: float | None, smooth: bool
) -> Labelling:
    """Give each pixel one of the materials with these names.

    With a `threshold`, or if the picture is to be `smooth`, every shade between two is allowed.
    """
    is_graded = smooth or threshold is not None
    if is_graded and len(names) != 2:
        key = "smooth" if smooth else "threshold"
        raise InputError(f"image.{key} is for two materials, and there are {len(names)}")
    if all(_as_number(name) is not None for name in names):
        return _by_number(raster, names, threshold, is_graded)
    if raster.colours is None:
        raise InputError("it holds numbers and not colours, so name materials as in [materials.0]")
    return _by_colour(raster, names, threshold, is_graded)


def _as_number(name: str) -> float | None:
    try:
        return float(name)
    except ValueError:
        return None


def _by_number(
    raster: Raster, names: list[str], threshold: float | None, is_graded: bool
) -> Labelling:
    values = np.array([float(name) for name in names])
    _require_distinct(values[:, None], names)
    numbers = raster.numbers
    if numbers is None:
        raise InputError('it is in colour, so name materials as in [materials."#ff0000"]')
    if (is_unknown := ~np.isfinite(numbers)).any():
        raise InputError(f"{_count(is_unknown)} no finite number, as at {raster.place(is_unknown)}")
    noise = 0.0
    is_grey = raster.colours is not None and not np.ptp(raster.colours, axis=-1).any()
    if raster.colours is not None and is_grey and not np.isin(numbers, values).all():
        grey = raster.colours[..., 0]
        if is_graded and values.max() <= 1 and (threshold or 0) < 1 and grey.max() >= _GREY_LEVELS:
            numbers = grey / 255  # The labels and the threshold are shares of white.
        elif numbers.max() < values.max() <= 255:
            numbers = grey  # The user has read the greys off a picture with a palette.
        if len(values) > 1 and (spacing := np.diff(np.sort(values)).min()) >= _GREY_LEVELS:
            noise = _NOISE / 255 * spacing

    if len(names) == 2 and threshold is None:
        slack = 0.1 * np.ptp(values)
        is_between = values.min() - slack <= numbers.min() <= numbers.max() <= values.max() + slack
        if is_between and (is_graded or (numbers % 1).any()):
            threshold = float(values.mean())
            if not is_graded and not np.isin(numbers, values).all():
                announce(
                    "the picture's shades are parted at %g. image.threshold sets that", threshold
                )
    if threshold is not None:
        # A pixel on the threshold counts as above it.
        above = np.where(numbers == threshold, np.finfo(np.float32).tiny, numbers - threshold)
        shade = above * np.sign(values[0] - values[1])
        return Labelling((shade < 0).astype(np.int16), shade)

    labels = np.full(numbers.shape, -1, dtype=np.int16)
    for label, value in enumerate(values):
        labels[np.abs(numbers - value) <= noise] = label
    if (labels < 0).any():
        strays, counts = np.unique(numbers[labels < 0], return_counts=True)
        stray = strays[counts.argmax()]
        _refuse(raster, numbers == stray, f"the value {stray:g}", f"{stray:g}", len(strays))
    if count := np.count_nonzero(numbers != values[labels]):
        announce(_NEAREST, count)
    return Labelling(labels, None)


def _by_colour(
    raster: Raster, names: list[str], threshold: float | None, is_graded: bool
) -> Labelling:
    assert raster.colours is not None
    colours = raster.colours
    wanted = np.array([_colour_of(name) for name in names], dtype=np.float32)
    opacity = np.ones(raster.shape, np.float32) if raster.opacity is None else raster.opacity
    if TRANSPARENT in (name.lower() for name in names):
        # Its place is opposite the others on a fourth axis, so that a soft edge is a blend.
        colours = opacity[..., None] * np.insert(colours, 3, 255, axis=-1)
    else:
        colours = opacity[..., None] * colours + 255 * (1 - opacity[..., None])
        wanted = wanted[:, :3]
    _require_distinct(wanted, names)

    labels = np.zeros(raster.shape, dtype=np.int16)
    least = np.full(raster.shape, np.inf, dtype=np.float32)
    for label, colour in enumerate(wanted):
        distances = np.linalg.norm(colours - colour, axis=-1)
        labels[distances < least] = label
        least = np.minimum(least, distances)
    is_known = np.abs(colours - wanted[labels]).max(axis=-1) <= _NOISE
    shade = None
    if is_graded:
        share, misses = _blend(colours, *wanted)
        is_known |= misses <= _BORDER_NOISE
        darker_first = wanted[0].sum() <= wanted[1].sum()
        level = 0.5 if threshold is None else threshold if darker_first else 1 - threshold
        shade = level - share
        labels = (shade < 0).astype(np.int16)
    elif not is_known.all():
        is_known |= _is_border_blend(colours, wanted, np.where(is_known, labels, -1))

    if not is_known.all():
        strays = np.rint(colours[~is_known][:, :3]).astype(int)
        first, which = distinct_rows(strays)
        is_meant = np.zeros_like(is_known)
        is_meant[~is_known] = which == np.bincount(which).argmax()
        code = "#{:02x}{:02x}{:02x}".format(*strays[first[np.bincount(which).argmax()]])
        _refuse(raster, is_meant, f"the colour {code}", f'"{code}"', len(first))
    if raster.opacity is not None and not np.ptp(labels) and len(names) > 1:
        raise InputError(
            f"on a white screen it is all {names[labels.flat[0]]}. To tell its clear pixels from "
            f"the others, give [materials.{TRANSPARENT}]"
        )
    if not is_graded and (count := np.count_nonzero(least > 1)):
        announce(_NEAREST, count)
    return Labelling(labels, shade)


def _colour_of(name: str) -> tuple[int, ...]:
    """The red, green, blue and opacity that a material's name stands for."""
    from PIL import ImageColor

    if name.lower() == TRANSPARENT:
        return 0, 0, 0, 0
    try:
        return (*ImageColor.getrgb(name.strip())[:3], 255)
    except ValueError:
        hint = suggest(name, ["black", "white", "grey", "red", "blue", "#rrggbb", TRANSPARENT])
        raise InputError(
            f"materials.{name} is no colour, and numbers do not go with colours. {hint}"
        ) from None


def _blend(colours: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The share of the second colour in the nearest blend of two, and the distance from that."""
    way = second - first
    share = np.clip((colours - first) @ way / (way @ way), 0, 1)
    return share, np.abs(colours - first - share[..., None] * way).max(axis=-1)


def _is_border_blend(colours: Array, wanted: Array, clear: Array) -> Array:
    """Whether each pixel is a blend of two materials that both have `clear` pixels near it."""
    size = 2 * _BORDER + 1
    is_near = [ndimage.maximum_filter(clear == n, size, mode="wrap") for n in range(len(wanted))]
    is_blend = np.zeros(clear.shape, dtype=bool)
    for first, second in zip(*np.triu_indices(len(wanted), 1), strict=True):
        pixels = is_near[first] & is_near[second] & (clear < 0)
        misses = _blend(colours[pixels], wanted[first], wanted[second])[1]
        is_blend[pixels] |= misses <= _BORDER_NOISE
    return is_blend


def _require_distinct(values: Array, names: list[str]) -> None:
    first, which = distinct_rows(values)
    for name, original in zip(names, first[which], strict=True):
        if name != names[original]:
            raise InputError(f"materials.{name} and materials.{names[original]} are the same")


def _count(is_meant: Array) -> str:
    count = np.count_nonzero(is_meant)
    return "1 pixel has" if count == 1 else f"{count:,} pixels have"


def _refuse(raster: Raster, is_meant: Array, what: str, key: str, kinds: int) -> None:
    others = ""
    if kinds > 1:
        others = f". So it is with {kinds - 1:,} more. To part shades in two, give image.threshold"
    raise InputError(
        f"{_count(is_meant)} {what}, as at {raster.place(is_meant)}, and it has no material: add "
        f"[materials.{key}]{others}"
    )
