"""drm capacity."""

import math
from argparse import Namespace
from functools import cache, partial

from drm_emulator.cli.experiments import where_of
from drm_emulator.cli.options import code_of, overrides_of, setup_of
from drm_emulator.config.validation import suggestion
from drm_emulator.errors import InputError, RunError
from drm_emulator.experiments.capacity import Search
from drm_emulator.experiments.loads import VARIED
from drm_emulator.experiments.points import Label, Point, file_digest, new_point
from drm_emulator.experiments.runner import INTERRUPTED, run_searches
from drm_emulator.experiments.store import Store
from drm_emulator.inputs.source import read_recipe
from drm_emulator.network.video import Video
from drm_emulator.report.figure_size import FigureSize


def capacity(arguments: Namespace) -> None:
    if arguments.vary not in VARIED:
        raise InputError(f"--vary {arguments.vary}: give {' or '.join(VARIED)}. {suggestion(arguments.vary, VARIED)}")
    where = where_of(arguments)
    size = FigureSize.parse(arguments.width, arguments.font_size)
    setup, code = setup_of(arguments)
    settings, overrides = setup.scenario, overrides_of(arguments) | code_of(arguments)[1]
    try:
        if not (video := Video.of(setup.instance, settings)):
            raise InputError(
                "a capacity needs video in a live run. Set motion.live, motion.frames and traffic.bitrate_bps."
            )
        if (
            deadline_s := video.deadline_s.min()
        ) < math.inf and settings.motion.duration_s < deadline_s + 1 / video.per_s(settings):
            frames = math.ceil((deadline_s + 100 / video.per_s(settings)) / settings.motion.frame_s)
            raise InputError(f"its runs end before the first deadlines. Give --frames {frames}, for 100 video frames.")
        varied = VARIED[arguments.vary](setup, video)
    except InputError as error:
        raise InputError(f"{arguments.source}: {error}") from None
    digest_of = cache(file_digest)

    @cache
    def point_of(protocol: str, rung: int, seed: int) -> Point:
        changes = varied.overrides(rung) | {"seed": seed, "algorithm.protocols": [protocol]}
        recipe = read_recipe(arguments.source, overrides | changes)
        labels: dict[str, Label] = {"protocol": protocol, varied.key: varied.load(rung), "seed": seed}
        return new_point(labels, recipe, code, digest_of, testbed=where.key)

    seeds = range(settings.seed, settings.seed + arguments.seeds)
    searches = {name: Search(varied, seeds, partial(point_of, name)) for name in settings.algorithm.protocols}
    where.check_places([point_of(settings.algorithm.protocols[0], 0, settings.seed)])
    with Store(arguments.out) as store:
        try:
            run_searches(searches, store, where)
        except KeyboardInterrupt:
            raise RunError(INTERRUPTED) from None
        from drm_emulator.experiments.capacity_output import write_capacity  # matplotlib is slow to load

        print(write_capacity(searches, settings, video.per_s(settings), arguments.out, size))
