"""A run as it stands, for a terminal that is drawn again and again."""

from datetime import timedelta

from drm_emulator.delivery.coordinator import Coordinator
from drm_emulator.delivery.peer import Peer
from drm_emulator.delivery.rounds import Rounds
from drm_emulator.delivery.states import PeerState
from drm_emulator.network.plausibility import some
from drm_emulator.report.text import aligned, percent
from drm_emulator.report.timing import seconds
from drm_emulator.rounds.figures import Figures

MOST_ROWS = 12
SILENT_S = 5.0


def standing(machine: Coordinator) -> str:
    state, rounds = machine.state, machine.state.rounds
    lines = [_roles(machine), "", *(f"{name}: {_finished(each)}" for name, each in state.results.items())]
    if not (state.begun or machine.ending):
        absent = [name for name, peer in machine.peers.items() if not peer.ready]
        lines.append(f"waiting for {some(absent)} to join" if absent else "measuring the links")
    elif rounds:
        lines.append(f"{rounds.protocol.name}: {_under_way(rounds)}")
        waited = seconds(machine.now_s - state.round_began_s)
        lines.append(f"waiting for {some(sorted(rounds.busy))}, since {waited} ago; {_time_left(machine, rounds)}")
    return "\n".join(lines)


def _roles(machine: Coordinator) -> str:
    """Of many roles, those that hold the run up come first."""
    real, peers = machine.state.waits.present, machine.peers
    states = {name: _state(peers.get(name), machine.now_s) for name in machine.spec.roles}
    shown = set(sorted(states, key=lambda name: (states[name] == "idle", states[name] == "working"))[:MOST_ROWS])
    rows = [["role", "host", "state", "round trip"]]
    for name in (each for each in states if each in shown):
        link = real.get(name)
        rows.append([name, link.host if link else "", states[name], seconds(link.round_trip_s) if link else ""])
    more = f"\nand {len(states) - len(shown)} more" if len(states) > len(shown) else ""
    return aligned(rows, 3) + more


def _state(peer: Peer | None, now_s: float) -> str:
    if peer is None:
        return "lost"
    if peer.state is PeerState.ABSENT:
        return "absent"
    if now_s > peer.heard_s + SILENT_S:
        return f"silent for {now_s - peer.heard_s:.0f} s"
    return "working" if peer.awaited else "idle" if peer.ready else "joining"


def _finished(result: Figures) -> str:
    if (share := result.on_time_share) is not None:
        return f"done, with {percent(share)} of the video on time"
    if result.live_frames:
        return f"done, at {(result.live_sum_rate_bps or 0) / 1e6:.1f} Mbit/s in all"
    return (
        f"done, with a log-rate of {result.log_rate:.2f} after {seconds(result.measured_answer_s or result.answer_s)}"
    )


def _under_way(rounds: Rounds) -> str:
    record, frames = rounds.history[-1], rounds.spec.settings.motion.frames
    if clock := rounds.schedule.clock:
        recorder, said = clock.recorder, f"frame {clock.frame:,} of {frames:,}"
        recorder.catch_up()
        if (on_time_share := recorder.tally.on_time_share) is not None:
            return f"{said}; so far {percent(on_time_share)} of the video on time"
        return f"{said}; so far {recorder.mean_sum_rate_bps(clock.recorded_frames) / 1e6:.1f} Mbit/s in all"
    said = f"round {record.round}, {record.stage} at nu {record.nu:g}"
    said += f", frame {record.frame} of {frames}" if record.frame else ""
    recent = rounds.history[-100:] if record.frame else rounds.history
    delivered = [each.delivered for each in recent if each.delivered is not None and each.frame == record.frame]
    promised = [each.promised for each in recent if each.promised is not None]
    if delivered:
        return f"{said}; the best log-rate so far is {max(delivered):.2f}"
    return f"{said}; it promises a log-rate of {promised[-1]:.2f}" if promised else said


def _time_left(machine: Coordinator, rounds: Rounds) -> str:
    """A protocol that is still to come is taken to last as long as this one."""
    state, share = machine.state, rounds.schedule.share_done
    if share < 0.01 or rounds.round < 2:
        return "time left not yet known"
    whole_s = (machine.now_s - state.protocol_began_s) / share
    return f"about {timedelta(seconds=round(whole_s * (1 - share + len(state.waiting))))} left"
