"""The story algorithms one step at a time, as the paper words them, and the offline optimum by brute force."""

from functools import cache


def by_value(arrivals):
    return sorted(arrivals, key=lambda arrival: (-arrival[1].value, arrival[0], arrival[1].story_id))


def horizon(arrivals, phase=1):
    return max(step for step, _ in arrivals) + sum(story.length + phase for _, story in arrivals) + 1


def phased(arrivals, phase, positions):
    """ALG3's frames, as (step, story id)."""
    left, frames = {story: story.length for _, story in arrivals}, set()
    for begin in range(0, horizon(arrivals, phase), phase):
        ready = [story for step, story in by_value(arrivals) if step <= begin and left[story] == story.length]
        for step in range(begin, begin + phase):
            for story in [story for story in ready if left[story]][:positions]:
                left[story] -= 1
                frames.add((step, story.story_id))
    return frames


def continuing(arrivals, phase):
    """ALG2's frames."""
    left, frames, last = {story: story.length for _, story in arrivals}, set(), None
    for begin in range(0, horizon(arrivals, phase), phase):
        ready = [s for step, s in by_value(arrivals) if s == last or (step <= begin and left[s] == s.length)]
        units = [story for story in ready for _ in range(left[story])][:phase]
        units = [story for story in units if story == last] + [story for story in units if story != last]
        for step, story in enumerate(units, begin):
            left[story] -= 1
            frames.add((step, story.story_id))
        last = units[-1] if units else None
    return frames


def greedy(arrivals, positions):
    left, frames, showing = {story: story.length for _, story in arrivals}, set(), []
    for now in range(horizon(arrivals)):
        ready = [s for step, s in by_value(arrivals) if s in showing or (step <= now and left[s] == s.length)]
        showing = [story for story in ready if left[story]][:positions]
        for story in showing:
            left[story] -= 1
            frames.add((now, story.story_id))
    return frames


def chop(arrivals, positions, weight):
    left, total = {story: story.length for _, story in arrivals}, 0
    for now in range(horizon(arrivals)):
        units = [story for step, story in by_value(arrivals) if step <= now for _ in range(left[story])]
        for story in units[:positions]:
            left[story] -= 1
            total += weight(now) * story.value
    return total


def optimum(arrivals, beta, positions):
    """The best timeline with hindsight: the position that is free first takes any story for any length, or closes."""

    @cache
    def best(free, unused):
        if not free:
            return 0
        options = [best(free[1:], unused)]
        for arrival, story in unused:
            start = max(free[0], arrival)
            for end in range(start + 1, start + story.length + 1):
                earned = story.value * sum(beta**step for step in range(start, end))
                options.append(earned + best(tuple(sorted((*free[1:], end))), unused - {(arrival, story)}))
        return max(options)

    return best((0,) * positions, frozenset(arrivals))
