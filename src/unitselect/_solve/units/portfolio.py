"""Running the tree search and the chain search in turns.

Neither is the quicker on every network. Where the chain may help, they alternate in ever longer turns, and the tree has
the last, which has no end. Each starts from the best unit so far. Turns are counted in work and not in seconds, so they
are the same on a slow machine as on a fast one.
"""

from dataclasses import replace
from functools import partial

from unitselect._solve import tuning
from unitselect._solve.units.chain import ChainSearch, suits_chain
from unitselect._solve.units.search import (
    Incumbent,
    NodeKey,
    SearchFunction,
    SearchJob,
    SearchResult,
    search_tree,
)
from unitselect._utils.limits import Limits
from unitselect._worlds.chunks import has_time_for
from unitselect.circuit.native import raise_if_stopped

# After any of these, another turn may still succeed.
_ENDS_OF_A_TURN = ("effort", "memory", "range")


def search_in_turns(
    job: SearchJob, limits: Limits, to_beat: NodeKey | None = None, last_turn: SearchFunction = search_tree
) -> SearchResult:
    """Search for the best unit that beats a key. Only the `last_turn` may use other machines."""
    if not suits_chain(job):
        return last_turn(job, limits, to_beat)
    first_turn = replace(job, max_work=job.techniques.get("first_turn", tuning.FIRST_TURN_WORK))
    result = search_tree(first_turn, replace(limits, threads=1), to_beat)
    if result.stopped_by in _ENDS_OF_A_TURN and has_time_for(job.network.entry_count, limits):
        result = _chain_turns(job, limits, to_beat, result)
    if result.stopped_by in _ENDS_OF_A_TURN:
        result = result.followed_by(last_turn(job, limits, result.key_to_beat(to_beat)), job)
    return result


def _chain_turns(
    job: SearchJob, limits: Limits, to_beat: NodeKey | None, result: SearchResult
) -> SearchResult:
    """Give the chain a short turn and a long one, with one for the tree in between."""
    chain = ChainSearch(job, limits.threads, limits.memory)

    def tree_turn(limits: Limits, to_beat: NodeKey | None) -> SearchResult:
        memory_left = replace(limits, memory=limits.memory - chain.bytes_held)
        return search_tree(replace(job, max_work=tuning.SECOND_TREE_TURN_WORK), memory_left, to_beat)

    turns = (
        partial(chain.run, tuning.SHORT_CHAIN_TURN_WORK),
        tree_turn,
        partial(chain.run, tuning.LONG_CHAIN_TURN_WORK),
    )
    for turn in turns:
        result = result.followed_by(turn(limits, result.key_to_beat(to_beat)), job)
        if result.stopped_by not in _ENDS_OF_A_TURN or chain.has_given_up:
            break
    return result


def find_optimum(job: SearchJob, limits: Limits) -> Incumbent | None:
    """Find the best unit with proof, or return None if no unit is possible. A limit raises `LimitError`."""
    result = search_in_turns(job, limits)
    raise_if_stopped(result.stopped_by, limits)
    return result.best
