"""What reading a user's files turned up, short of an error."""

from dataclasses import dataclass, field


@dataclass
class Findings:
    warnings: list[str] = field(default_factory=list)  # may change the result: every command shows them
    notes: list[str] = field(default_factory=list)  # how a file was understood: shown, but not stored with a run
    tabled: set[str] = field(default_factory=set)  # the limits that are no defaults, though no key sets them
