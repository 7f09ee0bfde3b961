"""What a solver declares about itself. It is plain data, so that the coordinator can follow it without the solver."""

from drm_emulator.config.section import Section


class SearchPlan(Section):
    """How a solver wants to be driven. Set it as the attribute `search` of your function or class.

    Attributes:
        brackets: False gives it a whole pass from scratch at every ν. True gives it the search of `fast`: short
            passes down the grid, from the last decision or from scratch, and only the best to full accuracy.
        relaxes: its first loop's points are no allocations yet, so every pass needs a second loop.
        steps_at_once: it makes a step in the very round in which it gets a new frame's channels.
        most_links: how many kinds of link it can weigh for one pair. `hybrid` has three.
        reweights: it follows weights that change between its steps, which the objectives other than the log-rate need.
        splits: it pays for the interference that it causes, so among neighbours CRM may give it one cloud at a time.
        hands_over: under a scheduler it solves frame 0 only, and the scheduler aims the beams from there on.
            Otherwise the scheduler chooses whom to serve with the solver's beams.
        ignores: scenario keys that it does not follow. A run that sets one gets a warning.

    >>> SearchPlan(brackets=True).relaxes
    False
    """

    brackets: bool = False
    relaxes: bool = False
    steps_at_once: bool = False
    most_links: int = 3
    reweights: bool = True
    splits: bool = False
    ignores: tuple[str, ...] = ()
    hands_over: bool = False
