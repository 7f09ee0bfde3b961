"""Why a device had its rate in a round, and why that changed."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from drm_emulator.arrays import power_of
from drm_emulator.delivery.events import ACCEPTED
from drm_emulator.network.instance import Instance
from drm_emulator.network.view import ExternalTerms
from drm_emulator.physics.allocation import LINK_NAMES, Plan
from drm_emulator.physics.link_budget import Decoding, limiting_decoding
from drm_emulator.physics.rates import received_w, relayed_w
from drm_emulator.report.log_rows import Logged, Row, TermRows
from drm_emulator.report.text import aligned, dbm, decibels
from drm_emulator.rounds.stages import Start
from drm_emulator.solvers.common.coverage import deliver
from drm_emulator.spec.run_spec import RunSpec
from drm_emulator.wire.messages import Order

STEADY_SHARE = 0.005  # a smaller change of a rate is none
MOST_SENDERS = 8
WIDTH = 100


class Moment(NamedTuple):
    """What a protocol's solvers hold when a round ends."""

    order: Order  # one of that round's
    plan: Plan  # of the whole network
    relaxed: bool  # the paper's first loop has not yet chosen links, so it is no allocation
    frame: int
    band: int
    spec: RunSpec  # after the handovers so far


@dataclass(frozen=True)
class Budget:
    """A device at one moment, on the true channels."""

    spec: RunSpec
    moment: Moment
    decoding: Decoding
    link: str
    beam_w: float
    rate_bps: float

    @classmethod
    def of(cls, networks: Sequence[Instance], moment: Moment, device: int) -> Self:
        spec, plan = moment.spec, moment.plan
        net = replace(networks[moment.frame], device_platform=spec.layout.device_platform)
        if spec.bands > 1:
            net = net.in_bands(*(each[moment.band] for each in net.band_channels))
        rate_bps = math.inf
        if not moment.relaxed:
            plan, rate_bps = _settled(spec, net, plan, device)
        decoding, link = limiting_decoding(net, plan, device), LINK_NAMES[plan.link[net.weak == device].sum()]
        return cls(
            spec, moment, decoding, link, float(power_of(plan.q[device]).sum()), min(rate_bps, decoding.capacity_bps)
        )

    @property
    def by_sender_w(self) -> dict[str, float]:
        layout = self.spec.layout
        sums_w = np.bincount(layout.device_platform, self.decoding.interference_w, layout.platform_count)
        return {
            layout.platform_names[index]: float(sums_w[index])
            for index in np.argsort(-sums_w, kind="stable")
            if sums_w[index]
        }

    def devices_of(self, sender: str) -> list[int]:
        """Those whose messages or relaying interfere, the loudest first."""
        devices, heard_w = self.spec.layout.parts[sender].devices, self.decoding.interference_w
        return [device for device in devices[np.argsort(-heard_w[devices], kind="stable")].tolist() if heard_w[device]]

    def row(self) -> Row:
        order, decoding = self.moment.order, self.decoding
        senders = [
            {
                "sender": sender,
                "power_dbm": dbm(power_w),
                "devices": [
                    {"device": each, "power_dbm": dbm(decoding.interference_w[each])}
                    for each in self.devices_of(sender)
                ],
            }
            for sender, power_w in self.by_sender_w.items()
        ]
        return {
            **{"round": order.round, "stage": order.stage, "nu": self.moment.plan.nu, "link": self.link},
            **{"decoded_at": decoding.receiver, "slot": decoding.slot, "beam_dbm": dbm(self.beam_w)},
            **{"signal_dbm": dbm(decoding.signal_w), "interference": senders},
            **{"interference_dbm": dbm(decoding.interference_w.sum()), "noise_dbm": dbm(decoding.noise_w)},
            **{"sinr_db": decibels(decoding.sinr), "capacity_bps": decoding.capacity_bps, "rate_bps": self.rate_bps},
        }


def _settled(spec: RunSpec, net: Instance, plan: Plan, device: int) -> tuple[Plan, float]:
    """The device's rate as its platform would set it under the true interference. A UAV may then shrink its beams."""
    part = spec.layout.parts[spec.layout.platform_names[spec.layout.device_platform[device]]]
    first_w, second_w = received_w(net.h[part.devices], plan.q), relayed_w(net.g[:, part.pairs], plan.relay_w)
    first_w[part.devices] = second_w[part.pairs] = 0
    local, external = (
        net.subnetwork(part.devices, part.platforms),
        ExternalTerms(first_w.sum(axis=0), second_w.sum(axis=0)),
    )
    goal = type(spec.objective)(local.weight, len(net.h))
    own = deliver(local, plan.of_part(part), external, objective=goal).settled.allocation()
    q = plan.q.copy()
    q[np.ix_(part.devices, part.antennas)] = own.q
    return replace(plan, q=q), float(own.rate_bps[part.devices == device].item())


def explained(now: Budget, before: Budget | None) -> Row:
    cause, sender, reason = _reason(now, before) if before else (None, None, "No round before it had beams.")
    if now.moment.relaxed:
        reason += " Its links are still relaxed, so the rate is what the SINR carries."
    return now.row() | {
        "before": before.row() if before else None,
        "cause": cause,
        "interferer": sender,
        "reason": reason,
    }


def _reason(now: Budget, before: Budget) -> tuple[str | None, str | None, str]:
    """Of the things that changed, the cause is the one that would have moved the rate the furthest by itself."""
    new, old, change_bps = now.decoding, before.decoding, now.rate_bps - before.rate_bps
    if abs(change_bps) <= STEADY_SHARE * before.rate_bps:
        return None, None, "The rate stayed as it was."
    moved = (
        f"The rate {'rose' if change_bps > 0 else 'fell'} from {_mbps(before.rate_bps)} to {_mbps(now.rate_bps)} Mbit/s"
    )
    again = _fresh_start(now.moment.order)
    if (new.capacity_bps - old.capacity_bps) / change_bps < 0.5:
        return "limits", None, f"{moved}, as its platform shared out its fronthaul, power or cycles anew.{again}"
    if now.link != before.link:
        return "link", None, f"{moved}, as its link changed from {before.link} to {now.link}.{again}"
    alone_bps = {
        "time split": old._replace(airtime=new.airtime),
        "signal": old._replace(signal_w=new.signal_w),
        "interference": old._replace(interference_w=new.interference_w),
    }
    cause = max(alone_bps, key=lambda each: (alone_bps[each].capacity_bps - old.capacity_bps) / change_bps)
    if (new.receiver, new.slot) != (old.receiver, old.slot):
        return "link", None, f"{moved}, as the limit moved from {_place(old)} to {_place(new)}.{again}"
    if cause == "time split":
        return cause, None, f"{moved}, as its slot went from {old.airtime:.0%} to {new.airtime:.0%} of the time.{again}"
    if cause == "signal":
        power = f", while the power of its beam {_went(before.beam_w, now.beam_w)}" if new.slot == 1 else ""
        frame = " The channels changed too." if now.moment.frame != before.moment.frame else ""
        return cause, None, f"{moved}, mostly as its signal {_went(old.signal_w, new.signal_w)}{power}.{frame}{again}"
    was_w, is_w, worse = before.by_sender_w, now.by_sender_w, -math.copysign(1, change_bps)
    sender = max(was_w | is_w, key=lambda name: worse * (is_w.get(name, 0) - was_w.get(name, 0)))
    devices = now.spec.layout.parts[sender].devices
    device = devices[(worse * (new.interference_w - old.interference_w))[devices].argmax()]
    source = f"device {device}'s relaying" if new.slot == 2 else f"its beam for device {device}"
    went = _went(was_w.get(sender, 0), is_w.get(sender, 0))
    return cause, sender, f"{moved}, mostly as the interference from {sender} {went}, chiefly through {source}.{again}"


def _fresh_start(order: Order) -> str:
    if (earlier := getattr(order, "best", None)) not in (None, order.round - 1):
        return f" This round went back to the beams of round {earlier}."
    return " This round began a new pass." if order.stage == Start.name else ""


def _place(decoding: Decoding) -> str:
    return "the relay's hop" if decoding.slot == 2 else f"the decoding at device {decoding.receiver}"


def _went(was_w: float, is_w: float) -> str:
    if not (was_w and is_w):
        return "appeared" if is_w else "vanished"
    change_db = decibels(is_w / was_w)
    return "stayed" if abs(change_db) < 0.05 else f"{'rose' if change_db > 0 else 'fell'} by {abs(change_db):.1f} dB"


def _mbps(rate_bps: float) -> str:
    return f"{rate_bps / 1e6:.2f}"


def from_terms(log: Iterable[Logged], spec: RunSpec, protocol: str, round: int, device: int, lacking: str) -> Row:
    """What the log alone tells: the interference that the other platforms announced."""
    terms, latest, rows = TermRows(spec), dict[str, Logged](), list[Row]()

    def announced(number: int) -> Row:
        senders = []
        for sender, logged in latest.items():
            heard = [row for row in terms(logged, device) if row["to_device"] == device and row["slot"] == 1]
            heard.sort(key=lambda row: -row["power_dbm"])
            devices = [
                {"device": row["from_device"], "power_dbm": row["power_dbm"]}
                for row in heard
                if row["from_device"] is not None
            ]
            if power_w := sum(10 ** (row["power_dbm"] / 10 - 3) for row in heard):
                senders.append({"sender": sender, "power_dbm": dbm(power_w), "devices": devices})
        return {
            "round": number,
            "interference": sorted(senders, key=lambda each: -each["power_dbm"]),
            "noise_dbm": spec.noise_dbm,
        }

    for logged in (each for each in log if each.entry.protocol == protocol):
        if logged.entry.round >= round and not rows:
            rows.append(announced(round - 1))
        if logged.entry.round > round:
            break
        if logged.entry.status == ACCEPTED and terms.placed(logged):
            latest[logged.entry.sender] = logged
    has = "only the interference that other platforms announced for the first slot" if latest else "no interference"
    unknown = "It cannot tell the signal, the interference from the device's own platform, the SINR or the rate."
    before = rows[0] if rows and round > 1 else None
    return announced(round) | {"before": before, "reason": f"{lacking} The log has {has}. {unknown}"}


def as_text(why: Row) -> str:
    shown = [each for each in (why["before"], why) if each]
    senders = list(dict.fromkeys(each["sender"] for row in reversed(shown) for each in row["interference"]))

    def line(label: str, values: Sequence[float | None], unit: str, note: str = "") -> list[str]:
        cells = ["-" if each is None or each == -math.inf else f"{each:.2f}" for each in values]
        change = f"{values[1] - values[0]:+.2f}" if len(cells) == 2 and "-" not in cells else ""  # type: ignore[operator]
        return [f"{label} ({unit})", *cells, change, note]

    def figure(label: str, key: str, unit: str, scale: float = 1) -> list[list[str]]:
        return [line(label, [row[key] / scale for row in shown], unit)] if key in why else []

    rows = [["", *(f"round {row['round']}" for row in shown), "change" * (len(shown) - 1), ""]]
    rows += figure("power of its beam", "beam_dbm", "dBm") + figure("signal", "signal_dbm", "dBm")
    for sender in senders[:MOST_SENDERS]:
        found: list[Row] = [
            next((each for each in row["interference"] if each["sender"] == sender), {}) for row in shown
        ]
        loudest = [f"most from device {each['device']}" for each in found[-1].get("devices", ())[:1]]
        rows.append(line(f"interference from {sender}", [each.get("power_dbm") for each in found], "dBm", *loudest))
    rows += figure("all interference", "interference_dbm", "dBm") + figure("noise", "noise_dbm", "dBm")
    rows += figure("SINR", "sinr_db", "dB") + figure("that SINR carries", "capacity_bps", "Mbit/s", 1e6)
    rows += figure("rate", "rate_bps", "Mbit/s", 1e6)
    head = f"{why['protocol']}, round {why['round']}: device {why['device']} of {why['platform']}"
    if "link" in why:
        place = " in the second slot" if why["slot"] == 2 else ""
        place = f" at its partner, device {why['decoded_at']}" if why["decoded_at"] != why["device"] else place
        head += f", {why['link']} at nu {why['nu']:g}" + (f", and limited{place}" if place else "")
    more = [f"and {len(senders) - MOST_SENDERS} weaker senders; --json has all"] if len(senders) > MOST_SENDERS else []
    return "\n".join([head, "", aligned(rows), *more, "", textwrap.fill(why["reason"], WIDTH)])
