"""Places on the Earth, written {"lat": degrees, "lon": degrees}, and the regions that $near and $inside name."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from nearenough.cancellation import checkpoint
from nearenough.checks import real, shown
from nearenough.errors import InputError
from nearenough.filters.column import OBJECT_BYTES, Flags, Values
from nearenough.types import Doubles

Place: TypeAlias = tuple[float, float]  # latitude, longitude
Ring: TypeAlias = tuple[Place, ...]

_EARTH_METRES = 6_371_008.8  # the mean radius
_MOST_DEGREES = {"lat": 90, "south": 90, "north": 90, "lon": 180, "west": 180, "east": 180}


@dataclass(frozen=True)
class Circle:
    """Distances are along great circles of a sphere."""

    lat: float
    lon: float
    metres: float

    @classmethod
    def checked(cls, circle: object, where: str) -> "Circle":
        return cls(*_numbers(circle, where, "lat", "lon", "metres"))

    @property
    def latitudes(self) -> tuple[float, float]:
        reach = math.degrees(self.metres / _EARTH_METRES) + 1e-9  # so that rounding loses no place on the edge
        return self.lat - reach, self.lat + reach

    def holds(self, lats: Doubles, lons: Doubles) -> Flags:
        return self._metres_to(lats, lons) <= self.metres

    def covers(self, other: "Circle") -> bool:
        return bool(self._metres_to(np.array(other.lat), np.array(other.lon)) + other.metres <= self.metres)

    def _metres_to(self, lats: Doubles, lons: Doubles) -> Doubles:
        """By the haversine formula."""
        north, east = (np.sin(np.radians(degrees) / 2) ** 2 for degrees in (lats - self.lat, lons - self.lon))
        haversine = north + east * np.cos(np.radians(lats)) * math.cos(math.radians(self.lat))
        return np.asarray(2 * _EARTH_METRES * np.arcsin(np.sqrt(np.minimum(haversine, 1))))


@dataclass(frozen=True)
class Box:
    """It crosses the 180th meridian if `west` is greater than `east`."""

    south: float
    west: float
    north: float
    east: float

    @property
    def latitudes(self) -> tuple[float, float]:
        return self.south, self.north

    def holds(self, lats: Doubles, lons: Doubles) -> Flags:
        between = np.logical_and if self.west <= self.east else np.logical_or
        return np.asarray((self.south <= lats) & (lats <= self.north) & between(self.west <= lons, lons <= self.east))

    def covers(self, other: object) -> bool:
        if not isinstance(other, Box) or not self.south <= other.south <= other.north <= self.north:
            return False
        return all(any(a <= west and east <= b for a, b in self._spans()) for west, east in other._spans())

    def _spans(self) -> list[tuple[float, float]]:
        return [(self.west, self.east)] if self.west <= self.east else [(self.west, 180), (-180, self.east)]


@dataclass(frozen=True)
class Polygon:
    """Its edges are straight in latitude and longitude, as in GeoJSON, and belong to it."""

    outline: Ring
    holes: tuple[Ring, ...]

    @property
    def latitudes(self) -> tuple[float, float]:
        return min(self.outline)[0], max(self.outline)[0]

    def holds(self, lats: Doubles, lons: Doubles) -> Flags:
        held = np.logical_or(*_within(self.outline, lats, lons))
        for hole in self.holes:
            inside, on_edge = _within(hole, lats, lons)
            held &= on_edge | ~inside
        return np.asarray(held)

    def covers(self, other: object) -> bool:
        return isinstance(other, Polygon) and self.outline == other.outline and set(self.holes) <= set(other.holes)


def checked_region(region: object, where: str) -> Box | Polygon:
    if isinstance(region, Mapping) and set(region) == {"box"}:
        box = Box(*_numbers(region["box"], f"{where}: box", "south", "west", "north", "east"))
        if box.south > box.north:
            raise InputError(f"{where}: the box's south must not exceed its north; got {box.south} and {box.north}")
        return box
    if isinstance(region, Mapping) and set(region) - {"holes"} == {"polygon"}:
        if not isinstance(holes := region.get("holes", []), list | tuple):
            raise InputError(f"{where}: holes must be a list of polygons; got {shown(holes)}")
        rings = tuple(_ring(hole, f"{where}: holes[{at}]") for at, hole in enumerate(holes))
        return Polygon(_ring(region["polygon"], f"{where}: polygon"), rings)
    raise InputError(
        f'{where} takes {{"box": {{"south", "west", "north", "east"}}}} or {{"polygon": [{{"lat", "lon"}}, ...]}}, '
        f'which may have "holes"; got {shown(region)}'
    )


def place_of(value: dict[str, Any]) -> Place | None:
    """Of an object in the metadata."""
    lat, lon = value.get("lat", ""), value.get("lon", "")
    return (lat, lon) if {type(lat), type(lon)} <= {int, float} and abs(lat) <= 90 and abs(lon) <= 180 else None


class Places:
    """By rising latitude, so that a region looks only at its own band."""

    def __init__(self, found: Sequence[Values], count: int) -> None:
        places = np.concatenate([np.array(each.values, np.float64) for each in found])
        order = np.argsort(places[:, 0])
        self._count = count
        self._lats, self._lons = places[order, 0], places[order, 1]
        self._rows = np.concatenate([each.rows for each in found])[order]
        self.nbytes = OBJECT_BYTES + places.nbytes + self._rows.nbytes

    def inside(self, region: Circle | Box | Polygon) -> Flags:
        band = _band(self._lats, *region.latitudes)
        flags = np.zeros(self._count, np.bool_)
        flags[self._rows[band][region.holds(self._lats[band], self._lons[band])]] = True
        return flags


def _band(lats: Doubles, south: float, north: float) -> slice:
    return slice(lats.searchsorted(south, "left"), lats.searchsorted(north, "right"))


def _within(ring: Ring, lats: Doubles, lons: Doubles) -> tuple[Flags, Flags]:
    """Of places by rising latitude: those whose ray to the east crosses an odd number of edges; those on an edge."""
    odd, on_edge = np.zeros((2, len(lats)), np.bool_)
    for edge in zip(ring, (*ring[1:], ring[0]), strict=True):
        checkpoint()
        (south, start), (north, end) = sorted(edge)
        band = _band(lats, south, north)
        lat, lon = lats[band], lons[band]
        side = (end - start) * (lat - south) - (north - south) * (lon - start)  # positive to the west of the edge
        odd[band] ^= (side > 0) & (lat < north)
        on_edge[band] |= (side == 0) & (min(start, end) <= lon) & (lon <= max(start, end))
    return odd, on_edge


def _ring(corners: object, where: str) -> Ring:
    if isinstance(corners, list | tuple):
        places = (_numbers(corner, f"{where}[{at}]", "lat", "lon") for at, corner in enumerate(corners))
        if len(set(ring := tuple((lat, lon) for lat, lon in places))) >= 3:
            return ring
    raise InputError(f'{where} must be a list of at least 3 different {{"lat", "lon"}}; got {shown(corners)}')


def _numbers(members: object, where: str, *names: str) -> list[float]:
    if not isinstance(members, Mapping) or set(members) != set(names):
        raise InputError(f"{where} must be an object with just {', '.join(names)}; got {shown(members)}")
    numbers = [real(f"{where}: {name}", members[name], least=-_MOST_DEGREES.get(name, 0)) for name in names]
    for name, number in zip(names, numbers, strict=True):
        if number > (most := _MOST_DEGREES.get(name, math.inf)):
            raise InputError(f"{where}: {name} must be from -{most} to {most} degrees; got {number:g}")
    return numbers
