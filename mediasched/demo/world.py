"""What is true of the demo site. The product sees it only through the logs."""

import numpy as np

from mediasched.evaluation.simulator import Audience

TIMEZONE = "Europe/Berlin"
AUDIENCE = Audience(min_rate=0.3, max_rate=120)
REGULARS = 5000
"""The users who come to the front page."""
TEST_BUCKET_EVERY = 5
"""One in so many of them is in the test bucket."""
ONE_TIME_VISITORS = 5000
"""The visits a day that land on a section, from search or a link."""
NEXT_PAGE_CHANCE = 0.4
"""The chance that a section's page view is followed by another."""

PAGES = ("home", "news", "sport", "money", "culture", "travel")
SECTIONS = PAGES[1:]
LANDING_SHARES = (0.42, 0.3, 0.1, 0.12, 0.06)
"""Each section's share of the one-time visitors."""
SLOTS = ("top|side", "top|side", "top|side", "top|side", "top", "top")
KEYWORDS = ("generic", "news|cars|home", "sport|cars", "finance|home", "arts", "travel")

DEVICES, DEVICE_SHARES = ("mobile", "desktop", "tablet"), (0.58, 0.32, 0.1)
REGIONS, REGION_SHARES = ("city", "coast", "inland"), (0.5, 0.3, 0.2)
COMMUTER_EVERY, COMMUTER_REGIONS = 4, "inland|city"
"""One in so many inland readers works in the city, and is logged with both regions."""

APPEAL = np.array([1.15, 1.05, 0.8, 0.9, 1.0])
"""By section, how its articles compare with the site's."""
DEVICE_LIFT = np.array([[1.05, 1.25, 0.7, 0.95, 0.9], [0.95, 0.65, 1.6, 0.95, 1.0], [0.85, 0.7, 0.9, 1.5, 1.6]])
REGION_LIFT = np.array([[1.0, 0.85, 1.2, 1.25, 1.0], [1.0, 1.1, 0.8, 0.8, 0.7], [1.0, 1.25, 0.8, 0.7, 1.45]])
"""By kind of visitor and section, what their interest is multiplied by."""


def traffic_level(hour: np.ndarray, weekend: np.ndarray) -> np.ndarray:
    """Traffic by the wall clock: breakfast, lunch and evening peaks, and a later, quieter weekend."""

    def peak(at: np.ndarray | float, width: float) -> np.ndarray:
        hours_away = (hour - at + 12) % 24 - 12  # around the clock
        return np.exp(-((hours_away / width) ** 2))

    breakfast = peak(np.where(weekend, 10, 8), 2)
    lunch = np.where(weekend, 0.4, 0.7) * peak(13, 3)
    evening = 0.85 * peak(20, 2.8)
    return np.where(weekend, 0.8, 1) * (0.1 + (breakfast + lunch + evening))
