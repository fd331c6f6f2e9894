import pytest

from services.formats.patient import parse_age


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("63", 63),
        ("0", 0),
        ("063Y", 63),
        ("63.25 years old", 63.25),
        ("18 months", 1.5),
        ("018M", 1.5),
        ("6-month-old", 0.5),
        ("6 meses", 0.5),
        ("1y6m", 1.5),
        ("2 years, 3 months", 2.25),
        ("6 weeks", 0.115),
        ("300 days", 0.821),
        *((text, None) for text in ("", "300", "NaN", ">89", "45 M", "45F", "40-49", "6 kg", "1 y 2 y", "6 months 3")),
    ],
)
def test_ages_in_any_unit_become_years(text: str, years: float | None) -> None:
    assert parse_age(text) == years
