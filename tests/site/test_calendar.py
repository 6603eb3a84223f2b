from datetime import date

import pytest

from mediasched.site.calendar import Calendar


@pytest.mark.parametrize(
    ("zone", "day", "minutes", "first"),
    [
        ("Europe/Berlin", date(2026, 3, 29), 1380, "2026-03-28T23:00:00+00:00"),
        ("Europe/Berlin", date(2026, 10, 25), 1500, "2026-10-24T22:00:00+00:00"),
        ("Asia/Kathmandu", date(2026, 6, 1), 1440, "2026-05-31T18:15:00+00:00"),
        ("America/Sao_Paulo", date(2018, 11, 4), 1380, "2018-11-04T03:00:00+00:00"),  # the clocks skip midnight
        ("America/Havana", date(2026, 11, 1), 1500, "2026-11-01T04:00:00+00:00"),  # midnight comes twice
    ],
)
def test_a_day_holds_exactly_its_own_minutes(zone, day, minutes, first):
    calendar = Calendar(zone)
    listed = calendar.minutes(day)
    assert (len(listed), listed[0].isoformat()) == (minutes, first)
    assert {calendar.day_of(minute) for minute in listed} == {day}
