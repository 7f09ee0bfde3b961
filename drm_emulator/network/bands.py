"""A network's several bands: drawing them around its one channel, checking them, and how they are correlated."""

from dataclasses import replace

import numpy as np

from drm_emulator.arrays import ComplexArray
from drm_emulator.config.scenario import Scenario
from drm_emulator.config.size_limits import MAX_ARRAY_BYTES, MAX_BANDS
from drm_emulator.errors import InputError
from drm_emulator.network.instance import BAND_AXES, BAND_CORRELATION, Instance
from drm_emulator.network.streams import Stream, rayleigh

LEAST_VARIANCE = 1e-12  # so that bands which fade alike still have a Cholesky factor


def with_drawn_bands(net: Instance, scenario: Scenario) -> Instance:
    """The first band keeps `net.h`. The others follow from an exponential power delay profile."""
    radio = scenario.radio
    if radio.bands == 1 or net.bands > 1:
        return net
    if {"h_later", "g_later", "h_estimate"} & net.extras.keys():
        raise InputError(
            f'radio.bands is {radio.bands}, but your frames or estimates have one band. Give them an axis "band", '
            "or leave radio.bands out."
        )
    if (most := MAX_ARRAY_BYTES // (16 * (net.h.nbytes + net.g.nbytes))) < radio.bands:
        raise InputError(
            f"radio.bands is {radio.bands}; the limit at this network's size is {max(most, 1)}. Use fewer."
        )
    centres_hz = np.arange(radio.bands) * net.bandwidth_hz / radio.bands
    correlation = 1 / (1 + 2j * np.pi * (centres_hz[:, None] - centres_hz) * radio.delay_spread_s)
    mixing, rng = _factor(correlation), np.random.default_rng([scenario.seed, Stream.BANDS])
    extras = {BAND_CORRELATION: correlation}
    for key, first, rms in zip(("h_bands", "g_bands"), (net.h, net.g), net.large_scale, strict=True):
        sources = np.concatenate([first[None], rms * rayleigh(rng, (radio.bands - 1, *first.shape))])
        extras[key] = np.concatenate([first[None], np.tensordot(mixing[1:], sources, 1)])[None]
    return replace(net, extras=net.extras | extras)


def band_mixing(net: Instance) -> ComplexArray:
    """(bands, bands): it turns independent draws into fading of the bands' correlation, which frame 0 may suggest."""
    correlation = net.extras.get(BAND_CORRELATION)
    if correlation is None:
        h_rms = net.large_scale[0]
        fading = net.extras["h_bands"][0][:, h_rms > 0] / h_rms[h_rms > 0]
        correlation = fading @ fading.conj().T / max(fading.shape[1], 1)
    return _factor(correlation)


def _factor(correlation: ComplexArray) -> ComplexArray:
    return np.linalg.cholesky(correlation + LEAST_VARIANCE * np.eye(len(correlation)))


def check_bands(net: Instance, where: str) -> None:
    """Check an instance's bands, and fill in what follows from them.

    That is relay channels that are the same in all bands, and the first band's frames.
    """
    extras = net.extras
    if not BAND_AXES.keys() & extras.keys():
        return
    bands = (*np.shape(extras.get("h_bands", ())), 0, 0)[1]
    if not 2 <= bands <= MAX_BANDS:
        wanted = f"({', '.join(BAND_AXES['h_bands'])}), with 2 to {MAX_BANDS} bands"
        raise InputError(f"{where}: h_bands is missing or has another shape. Make it numbers shaped {wanted}.")
    if "g_bands" not in extras:
        extras["g_bands"] = np.array([net.g, *extras.get("g_later", ())])[:, None].repeat(bands, axis=1)
    for key in BAND_AXES.keys() & extras.keys():
        values, shape = np.asarray(extras[key]), (bands, *getattr(net, key[0]).shape)
        if values.shape[1:] != shape or not len(values) or values.dtype.kind not in "iufc":
            wanted = f"({', '.join(BAND_AXES[key])}), where the last three are {shape}"
            raise InputError(f"{where}: {key} has shape {values.shape}. Make it numbers shaped {wanted}.")
        if not np.isfinite(values).all():
            raise InputError(f"{where}: {key} is not finite throughout. Write 0 where there is no path.")
        extras[key] = np.ascontiguousarray(values, complex)
    for key in "hg":
        first, *later = extras[f"{key}_bands"][:, 0]
        if not np.array_equal(first, getattr(net, key)):
            raise InputError(f"{where}: {key} differs from {key}_bands[0, 0], its first band. Change both alike.")
        extras.pop(f"{key}_later", None)
        extras |= {f"{key}_later": np.array(later)} if later else {}
    if "h_bands_estimate" in extras:
        extras["h_estimate"] = extras["h_bands_estimate"][:, 0].copy()
    elif "h_estimate" in extras:
        raise InputError(f"{where}: h_estimate has one band, and h_bands {bands}. Add h_bands_estimate.")
    _check_correlation(net, where)


def _check_correlation(net: Instance, where: str) -> None:
    correlation = np.asarray(net.extras.get(BAND_CORRELATION, np.eye(net.bands)))
    shaped = correlation.shape == (net.bands,) * 2 and correlation.dtype.kind in "iufc"
    if not (shaped and np.isfinite(correlation).all() and np.linalg.eigvalsh(correlation)[0] > -LEAST_VARIANCE / 2):
        raise InputError(f"{where}: {BAND_CORRELATION} is no correlation matrix of {net.bands} bands. Leave it out.")
