"""HARQ: a block that failed is its device's next one, and the receiver combines the attempts."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import Any

from drm_emulator.physics.queues import Piece, Queues


@dataclass(eq=False, slots=True)
class Block:
    """What one device is sent in one frame."""

    device: int
    rate_bps: float  # its bits over one frame's time
    pieces: list[Piece] = field(default_factory=list)  # of the video
    attempt: int = 1
    capacity_bps: float = 0.0  # Shannon's, summed over the attempts that have been heard
    mcs: int = -1
    soft: dict[str, Any] = field(default_factory=dict)  # what the link keeps of those attempts, by receiver


class Harq:
    """The bits of a failed block wait in the queue meanwhile, so a scheduler sees them as any others."""

    def __init__(self, attempts: int) -> None:
        self.attempts = attempts
        self.failed: dict[int, deque[Block]] = defaultdict(deque)

    def note_failure(self, block: Block) -> None:
        """Keep a failed block for another attempt. After its last attempt, its bits start afresh in new blocks."""
        if block.attempt < self.attempts:
            self.failed[block.device].append(block)

    def again(self, rate_bps: list[float], queues: Queues | None, start_s: float, end_s: float) -> dict[int, Block]:
        """The oldest failed block of each device that has a rate now, unless all its video is too late."""
        blocks = {}
        for device, waiting in self.failed.items():
            while waiting and rate_bps[device] and device not in blocks:
                block = waiting.popleft()
                block.pieces = queues.retaken(device, block.pieces, start_s, end_s) if queues else []
                if block.pieces or not queues:
                    block.attempt, blocks[device] = block.attempt + 1, block
        return blocks
