"""A toy protocol: DRM in which the platforms take turns, so each steps on the newest terms of the others."""

from dataclasses import replace

from msgspec import structs

from drm_emulator.protocol.calls import Call
from drm_emulator.protocol.protocols.drm import Drm
from drm_emulator.protocol.stages import Choose, Measure


class Turns(Drm):
    def iterate(self, call):
        if not isinstance(call.first, Choose):
            return (yield call)
        # What the joint point delivers must be asked before anyone moves.
        measured = yield replace(call, orders=dict.fromkeys(call.orders, Measure(nu=call.first.nu)))
        for name, order in call.orders.items():
            outcome = yield Call({name: order}, with_terms=True, pass_index=call.pass_index)
        answers = {
            name: structs.replace(outcome.answers[name], delivered=measured.answers[name].delivered)
            for name in call.orders
        }
        return replace(outcome, answers=answers, before=measured.before)
