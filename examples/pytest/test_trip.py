"""The first `pytest` records these calls. Later ones replay them, with no key and no network."""

import pytest
from openai import OpenAI

client = OpenAI()


def plan(city: str) -> str | None:
    answer = client.chat.completions.create(model="gpt-4o", messages=[{"role": "user", "content": f"A day in {city}?"}])
    return answer.choices[0].message.content


@pytest.mark.threadseal
@pytest.mark.parametrize("city", ["Oslo", "Bodø"])
def test_plans_a_day(city: str) -> None:
    assert plan(city)
