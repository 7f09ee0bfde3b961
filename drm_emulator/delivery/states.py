"""The states of both ends of a connection, and their transitions. The manual's diagrams are made from these tables."""

from enum import Enum, auto


class AgentState(Enum):
    DIALLING = auto()
    IDLE = auto()
    SOLVING = auto()
    STOPPED = auto()
    TIMED_OUT = auto()
    CRASHED = auto()


class PeerState(Enum):
    """An agent, as the coordinator sees it."""

    ABSENT = auto()
    CLAIMED = auto()  # a process holds the name, and has not yet shown that it hears us
    READY = auto()
    AWAITED = auto()
    WORKING = auto()  # it has said that it has the open order


A, P = AgentState, PeerState
OVER, OWING, UNREADY = (A.STOPPED, A.TIMED_OUT, A.CRASHED), (P.AWAITED, P.WORKING), (P.ABSENT, P.CLAIMED)
# Each event, with the states in which it counts and the state that it leads to. In any other it changes nothing.
AGENT_EVENTS = {
    "hears the coordinator": ((A.DIALLING,), A.IDLE),
    "the next order": ((A.IDLE,), A.SOLVING),
    "answers": ((A.SOLVING,), A.IDLE),
    "stop, or refusal": ((A.DIALLING, A.IDLE, A.SOLVING), A.STOPPED),
    "silence": ((A.DIALLING, A.IDLE, A.SOLVING), A.TIMED_OUT),
    "a scripted crash": ((A.IDLE,), A.CRASHED),
}
PEER_EVENTS = {
    "a process takes the name": (tuple(P), P.CLAIMED),
    "it names this run": ((P.CLAIMED,), P.READY),
    "an order goes out": ((P.READY, P.AWAITED, P.WORKING), P.AWAITED),
    "it says that it is busy": ((P.AWAITED,), P.WORKING),
    "it has answered": ((P.AWAITED, P.WORKING), P.READY),
}
