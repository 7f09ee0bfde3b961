"""One role's mean gains as its nodes and the devices move: path loss, and shadowing that is a field over positions."""

import numpy as np

from drm_emulator.arrays import FloatArray, IntArray
from drm_emulator.network.movement import Movement
from drm_emulator.network.streams import Stream
from drm_emulator.network.view import Part

SINUSOIDS = 32


class Shadowing:
    """Each link's, in dB, as a function of how far its two ends have moved.

    It is a sum of sinusoids with Cauchy's wave vectors, so its correlation over a distance d is exp(−d / `distance_m`).
    Conditioning on frame 0's value keeps that.
    """

    def __init__(
        self, first_db: FloatArray, spread_db: FloatArray | float, distance_m: float, draws: FloatArray
    ) -> None:
        """`draws` are standard normal, and shaped (links…, SINUSOIDS, 8)."""
        self.distance_m, self.scale_db = distance_m, spread_db * np.sqrt(2 / SINUSOIDS)
        self.per_m = draws[..., [0, 1, 2, 3, 7]] / (abs(draws[..., 4:5]) * distance_m + 1e-12)
        self.phases = np.arctan2(draws[..., 5], draws[..., 6])
        self.field_at_start_db = self.scale_db * np.cos(self.phases).sum(axis=-1)
        self.unexplained_db = first_db - self.field_at_start_db

    def change_db(self, rows_moved_m: FloatArray, columns_moved_m: FloatArray) -> FloatArray:
        """Since frame 0, from the (rows, 2) and (columns, 3) shifts of the links' ends."""
        moved_m = np.empty((len(rows_moved_m), len(columns_moved_m), 5))
        moved_m[..., :2], moved_m[..., 2:] = rows_moved_m[:, None], columns_moved_m
        field_db = self.scale_db * np.cos((self.per_m @ moved_m[..., None])[..., 0] + self.phases).sum(axis=-1)
        forgotten = -np.expm1(-np.linalg.norm(moved_m, axis=2) / self.distance_m)
        return field_db - self.field_at_start_db - forgotten * self.unexplained_db


class LargeScale:
    def __init__(self, part: Part, node_rms: FloatArray, g_rms: FloatArray, movement: Movement, seed: int) -> None:
        """`node_rms` is (devices, own nodes), and both are frame 0's."""
        self.models = models = movement.propagation
        self.nodes: IntArray = np.flatnonzero(np.isin(movement.node_platform, part.platforms))
        self.is_bs, layout = movement.is_bs[self.nodes], part.layout
        self.strong, self.weak = layout.pairs[part.pairs, 0], layout.pairs[:, 1]
        devices, nodes = movement.at(np.zeros(1))
        self.starts_m = devices[0], nodes[0, self.nodes]
        self.first_losses_db = self._losses_db(*self.starts_m)
        of_nodes, of_relays = np.zeros((*node_rms.shape, SINUSOIDS, 8)), np.zeros((*g_rms.shape, SINUSOIDS, 8))
        for platform, _, pairs, still_own in part.by_first_platform():  # so that CRM's gains are the platforms'
            rng = np.random.default_rng([seed, Stream.SHADOWING_FIELD, platform])
            own, nodes = movement.node_platform[self.nodes] == platform, (movement.node_platform == platform).sum()
            of_nodes[:, own, :, :7] = rng.standard_normal((len(node_rms), nodes, SINUSOIDS, 7))[:, : own.sum()]
            of_first_pairs = rng.standard_normal((len(still_own), len(self.weak), SINUSOIDS, 7))
            of_relays[pairs.place, :, :, :7] = of_first_pairs[still_own]
            of_nodes[:, own, :, 7:] = rng.standard_normal(of_nodes[:, own, :, 7:].shape)  # for climbing
        unweakened = node_rms.copy()
        unweakened[self.weak] /= models.weak_amplitude
        first_db = (
            -20 * np.log10(np.maximum(rms, 1e-30)) - loss_db
            for rms, loss_db in zip((unweakened, g_rms), self.first_losses_db, strict=True)
        )
        spread_db = np.where(self.is_bs, models.cloud.shadowing_db, models.uav.shadowing_db)
        self.of_nodes = Shadowing(next(first_db), spread_db, models.radio.shadowing_distance_m, of_nodes)
        self.of_relays = Shadowing(
            next(first_db), models.devices.shadowing_db, models.radio.shadowing_distance_m, of_relays
        )

    def _losses_db(self, device_xy_m: FloatArray, node_xyz_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        from_relays_db = self.models.relay_loss_db(device_xy_m[self.strong], device_xy_m[self.weak])
        return self.models.node_loss_db(device_xy_m, node_xyz_m, self.is_bs), from_relays_db

    def factors(self, device_xy_m: FloatArray, node_xyz_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The factors on frame 0's amplitudes, shaped (devices, own nodes) and (own pairs, pairs)."""
        node_db, relay_db = self._losses_db(device_xy_m, node_xyz_m)
        walked_m, flown_m = device_xy_m - self.starts_m[0], node_xyz_m - self.starts_m[1]
        node_db += self.of_nodes.change_db(walked_m, flown_m) - self.first_losses_db[0]
        on_the_ground_m = np.pad(walked_m[self.weak], ((0, 0), (0, 1)))
        relay_db += self.of_relays.change_db(walked_m[self.strong], on_the_ground_m) - self.first_losses_db[1]
        return 10 ** (-node_db / 20), 10 ** (-relay_db / 20)
