"""Where each bus is drawn: at its coordinates, or else where its lines' lengths put it.

A computed layout is pivot MDS (Brandes and Pich), then sparse stress (Ortmann, Klimenta and
Brandes). Cities then diffuse into the space around them (Gastner and Newman), and buses that still
crowd are pushed apart. Ties count longer, which keeps regions together.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from seamwatch.arrays import Floats, Indices, indices

_PIVOTS, _STRESS_ROUNDS, _SPREAD_ROUNDS = 48, 25, 30
_TIE_STRETCH, _TRANSFORMER = 2.0, 0.3
_CELLS, _DIFFUSION_ROUNDS, _ASPECT = 96, 40, 1.6
_GUTTER = 0.18
"""Regions are drawn apart by this share, so that their ties stand clear."""

_METHOD = b"2"
"""Part of the cache's key, so change it with the method."""


class Wiring(NamedTuple):
    """`ohms` stands for a line's length. It is 0 for a transformer, and NaN if unknown."""

    region: Indices
    start: Indices
    end: Indices
    ohms: Floats


def positions_of(wiring: Wiring, latitude: Floats, longitude: Floats) -> tuple[Floats, bool]:
    """A point for each bus, with y downwards, within the unit square; and whether they are real."""
    known = np.isfinite(latitude) & np.isfinite(longitude)
    points = np.column_stack([longitude, -latitude])
    if is_real := bool(2 * known.sum() > len(known) and np.ptp(points[known], axis=0).any()):
        points[:, 0] *= np.cos(np.radians(latitude[known].mean()))
        points = _fanned_out(_filled_in(points, known, wiring))
    else:
        points = _cached(wiring)
    points = points - points.min(axis=0)
    return points / max(points.max(), 1e-12), is_real


def _filled_in(points: Floats, known: Any, wiring: Wiring) -> Floats:
    """A bus with no coordinates goes to the nearest that has some."""
    if known.all():
        return points
    graph = _graph(wiring, np.ones(len(wiring.start)))
    sources = np.flatnonzero(known)
    nearest = csgraph.dijkstra(graph, False, sources, return_predecessors=True, min_only=True)[2]
    return np.asarray(points[nearest])


def _fanned_out(points: Floats) -> Floats:
    """A substation's buses share a place, so they are set in a small spiral around it."""
    sites, site = np.unique(points, axis=0, return_inverse=True)
    order = np.argsort(site.ravel(), kind="stable")
    turn = np.empty(len(points))
    turn[order] = np.arange(len(points)) - np.searchsorted(site.ravel()[order], site.ravel()[order])
    room = np.asarray(KDTree(sites).query(sites, 2)[0])[site.ravel(), 1]
    reach = 0.12 * np.minimum(room, np.median(room)) * np.sqrt(turn)
    return np.asarray(
        points + reach[:, None] * np.column_stack([np.cos(2.4 * turn), np.sin(2.4 * turn)])
    )


def _cached(wiring: Wiring) -> Floats:
    key = hashlib.sha256(_METHOD + b"".join(column.tobytes() for column in wiring)).hexdigest()
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    path = Path(home, "seamwatch", "layouts", f"{key[:32]}.npy")
    with suppress(OSError, ValueError, EOFError):
        if (points := np.load(path)).shape == (len(wiring.region), 2):
            return np.asarray(points, np.float64)
    points = computed(wiring)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        np.save(partial := path.with_suffix(f".{os.getpid()}.npy"), points)
        partial.replace(path)
    return np.asarray(points)


def computed(wiring: Wiring) -> Floats:
    count = len(wiring.region)
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    graph = _graph(wiring, _lengths(wiring))
    pivots, distance = _pivots(graph)
    squares = distance**2
    squares -= squares.mean(axis=0) + squares.mean(axis=1, keepdims=True) - squares.mean()
    axes = squares @ np.linalg.eigh(squares.T @ squares)[1][:, -2:]
    points = axes[:, 1] + 1j * axes[:, 0]
    points *= distance[:, 0].mean() / max(np.abs(points - points[pivots[0]]).mean(), 1e-12)
    points += [0.05, 0.05j] @ np.random.default_rng(0).normal(size=(2, count))
    points = _spread(_evened(_stressed(points, graph.tocoo(), pivots, distance)), graph.tocoo())
    sizes = np.bincount(wiring.region)
    points += _GUTTER * (_sums(wiring.region, points, len(sizes)) / sizes.clip(1))[wiring.region]
    return np.column_stack([points.real, points.imag]).astype(np.float64)


def _lengths(wiring: Wiring) -> Floats:
    ohms = np.abs(wiring.ohms)
    usual = np.median(ohms[ohms > 0]) if (ohms > 0).any() else 1.0
    length = np.clip(np.nan_to_num(ohms / usual, nan=1.0) ** 0.5, _TRANSFORMER, 6)
    is_tie = wiring.region[wiring.start] != wiring.region[wiring.end]
    return np.asarray(np.where(is_tie, _TIE_STRETCH * length + 1, length))


def _graph(wiring: Wiring, length: Floats) -> Any:
    """Each pair of buses once, both ways. An island hangs from a bus of its region, or any."""
    count, start, end = len(wiring.region), wiring.start, wiring.end
    _, island = csgraph.connected_components(coo_array((length, (start, end)), (count, count)))
    main = island == np.bincount(island).argmax()
    anchor = np.full(wiring.region.max() + 1, main.argmax())
    anchor[wiring.region[main]] = np.flatnonzero(main)
    loose = np.unique(island, return_index=True)[1]
    loose = loose[~main[loose]]
    start, end = np.append(start, loose), np.append(end, anchor[wiring.region[loose]])
    low, high = np.minimum(start, end), np.maximum(start, end)
    rows = np.unique(low.astype(np.int64) * count + high, return_index=True)[1]
    rows = rows[low[rows] != high[rows]]
    length = np.append(length, np.full(len(loose), 3.0))[rows]
    half = coo_array((length, (indices(low[rows]), indices(high[rows]))), (count, count))
    return (half + half.T).tocsr()


def _pivots(graph: Any) -> tuple[Indices, Any]:
    """Each as far as can be from those before it, and every bus's distance to each."""
    pivots, columns, nearest = [0], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, graph.shape[0])):
        columns.append(csgraph.dijkstra(graph, indices=pivots[-1:])[0])
        nearest = np.minimum(nearest, columns[-1])
        pivots.append(int(np.argmax(nearest)))
    return indices(pivots[:-1]), np.array(columns, np.float32).T


def _stressed(points: Any, edges: Any, pivots: Indices, distance: Any) -> Any:
    """A pivot stands for the buses that are nearest to it. Points are complex numbers."""
    count = len(points)
    share = np.bincount(distance.argmin(axis=1), minlength=len(pivots))
    far = np.where(distance > 0, np.minimum(share, 8) / np.maximum(distance, 1e-3) ** 2, 0)
    far, near = far.astype(np.float32), 1 / edges.data**2
    total, reach = far.sum(axis=1) + np.bincount(edges.row, near, count), far * distance
    for _ in range(_STRESS_ROUNDS):
        points = points.astype(np.complex64)
        apart, along = points[:, None] - points[pivots], points[edges.row] - points[edges.col]
        wanted = far @ points[pivots] + (apart * (reach / (np.abs(apart) + 1e-9))).sum(axis=1)
        beside = near * (points[edges.col] + edges.data * along / (np.abs(along) + 1e-9))
        points = (points + 2 * (wanted + _sums(edges.row, beside, count)) / total) / 3
    return points


def _evened(points: Any) -> Any:
    """In a screen's proportions, with about one unit between neighbours."""
    plane = np.array([points.real, points.imag], np.float64)
    plane -= plane.min(axis=1, keepdims=True)
    plane = _CELLS * (0.15 + 0.7 * plane / np.maximum(plane.max(axis=1, keepdims=True), 1e-9))
    blur = max(1.5, 1.2 * _CELLS / len(points) ** 0.5)
    for _ in range(_DIFFUSION_ROUNDS):
        held = np.zeros((_CELLS, _CELLS))
        np.add.at(held, tuple(plane.astype(int).clip(0, _CELLS - 1)), 1)
        # Empty land counts as fairly full, so that only the crowds move.
        crowd = np.maximum(ndimage.gaussian_filter(held, blur), 2.5 * len(points) / _CELLS**2)
        slopes = np.gradient(np.log(crowd))
        plane -= blur * np.array([ndimage.map_coordinates(s, plane - 0.5, order=1) for s in slopes])
    return (plane[0] * _ASPECT + 1j * plane[1]) * 1.5 * len(points) ** 0.5 / _CELLS


def _spread(points: Any, edges: Any) -> Any:
    count = len(points)
    degree = np.bincount(edges.row, minlength=count)
    for done in range(_SPREAD_ROUNDS):
        if done % 3 == 0:
            plane = np.column_stack([points.real, points.imag])
            near = np.asarray(KDTree(plane).query(plane, min(7, count))[1])[:, 1:]
        apart = points[:, None] - points[near]
        gap = np.abs(apart) + 1e-9
        along = points[edges.col] - points[edges.row]
        slack = np.maximum(1 - 2.5 * edges.data / (np.abs(along) + 1e-9), 0)
        pull = _sums(edges.row, along * slack, count) / degree
        points = points + 0.3 * (apart * np.maximum(1 / gap - 1, 0)).sum(axis=1) + 0.15 * pull
    return points


def _sums(rows: Any, values: Any, count: int) -> Any:
    return np.bincount(rows, values.real, count) + 1j * np.bincount(rows, values.imag, count)
