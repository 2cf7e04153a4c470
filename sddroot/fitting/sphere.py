"""Longitudes and latitudes as places in space. Distances are then chords, on which every Matérn covariance is valid."""

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.errors import InputError

#: The mean radius, in kilometres.
EARTH_RADIUS = 6371.0


def on_sphere(degrees: Array, name: str) -> Array:
    """A place has the same bits however it is written: at a pole, or with 360° added to its longitude."""
    longitude, latitude = degrees.T
    if len(wrong := np.flatnonzero((np.abs(latitude) > 90) | (np.abs(longitude) > 720))):
        raise InputError(
            f"row {wrong[0]} of {name} (counting from 0) is {degrees[wrong[0]].tolist()}, which is no longitude and "
            "latitude.",
            "Give degrees, with the longitude first and the latitude from -90 to 90.",
        )
    east = np.radians(np.round(longitude % 360, 11) % 360)
    across = np.where(np.abs(latitude) == 90, 0.0, np.cos(np.radians(latitude)))
    return EARTH_RADIUS * np.c_[across * np.cos(east), across * np.sin(east), np.sin(np.radians(latitude))]


def shortest_arc(longitudes: Array) -> tuple[float, float]:
    """The western and eastern end of the shortest arc that holds them all. The eastern one may exceed 180."""
    ordered = longitudes[np.argsort(longitudes % 360)]
    gaps = np.diff(ordered % 360, append=ordered[0] % 360 + 360)
    west, east = float(ordered[(gaps.argmax() + 1) % len(gaps)]), float(ordered[gaps.argmax()])
    return west, east + 360 * (east < west)
