"""Sequences multi-frame ads within one visit (Albers and Passen, "New Online Algorithms for Story Scheduling")."""

from mediasched.solvers.stories.methods import Method, StoryTimeline, sequence_stories, start_visit
from mediasched.solvers.stories.online import Frame, Run, Sequencer, Story

__all__ = ["Frame", "Method", "Run", "Sequencer", "Story", "StoryTimeline", "sequence_stories", "start_visit"]
