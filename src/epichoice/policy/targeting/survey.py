"""All outcomes along the lever, by the method that suits the model."""

from dataclasses import dataclass

from epichoice.bifurcation.bifurcate import find_diagram
from epichoice.bifurcation.results import SpecialPoint
from epichoice.bifurcation.slices import MOST_FACES, regular_range
from epichoice.policy.targeting.followed import followed_tracks
from epichoice.policy.targeting.question import Question
from epichoice.policy.targeting.sampled import SAMPLES, end_of_run, sampled_tracks, uninvadable
from epichoice.policy.targeting.tracks import Track
from epichoice.steady.faces import faces_of


@dataclass(frozen=True)
class Survey:
    tracks: list[Track]
    points: tuple[SpecialPoint, ...]
    method: str
    doubts: list[str]


def survey(question: Question, seed: int) -> Survey:
    model, lever, ends = question.model, question.lever, (question.low, question.high)
    if question.is_cumulative:
        inner = regular_range(model, lever, *ends)
        return Survey(list(sampled_tracks(question, end_of_run, *inner)), (), "runs", [])
    if faces_of(question.space).count > MOST_FACES:
        tracks = list(sampled_tracks(question, uninvadable, *regular_range(model, lever, *ends)))
        doubt = (
            f"this model has too many branches to follow, so one outcome was found at each of "
            f"{SAMPLES} values of {lever}; others may exist"
        )
        return Survey(tracks, (), "samples", [doubt])
    diagram = find_diagram(model, model, {lever: ends}, seed=seed)
    tracks, method = list(followed_tracks(question, diagram)), "continuation"
    if not question.game and any(
        b.kind == "continuum" and b.stable.any() for b in diagram.branches
    ):
        tracks += sampled_tracks(question, end_of_run, *regular_range(model, lever, *ends))
        method = "continuation and runs"
    doubts = [f"in the bifurcation diagram, {doubt}" for doubt in diagram.doubts]
    return Survey(tracks, diagram.points, method, doubts)
