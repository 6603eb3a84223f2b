import pytest

from tests.serving.plans import at, publish


@pytest.fixture(scope="session")
def plan(tmp_path_factory):
    """Phones get `phones` on top. `capped` is for anyone at the side, twice a day."""
    story = {"beta": 0.8, "method": "alg2", "positions": 1, "phase": 2}
    return publish(
        tmp_path_factory.mktemp("plan"),
        [
            {"contract_id": "phones", "targeting": "slot=top; device=mobile"},
            {"contract_id": "capped", "targeting": "slot=side", "frequency_cap": "2/day"},
        ],
        pages=[{"page": "home", "slots": "top|side"}],
        articles=[{"article_id": "lead"}, {"article_id": "other"}],
        schedule=[{"article_id": "lead", "start": at(0), "end": at(24)}],
        stories=[
            {"story_id": "long", "length": 5, "value": 1.0, **story},
            {"story_id": "match", "length": 2, "value": 9.0, "targeting": "page=sport", **story},
        ],
    )
