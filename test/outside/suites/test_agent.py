import asyncio
import os

import httpx
import pytest
from openai import AsyncOpenAI, OpenAI

from threadseal import step

pytestmark = pytest.mark.threadseal
client, async_client = OpenAI(max_retries=0), AsyncOpenAI(max_retries=0)


def ask(using, text, **more):
    return using.chat.completions.create(model="m", messages=[{"role": "user", "content": text}], **more)


def test_changes():
    assert ask(client, os.environ.get("QUESTION", "Oslo?")).choices


def test_swallows_errors():
    try:
        ask(client, os.environ.get("QUESTION", "Bergen?"))
    except Exception:
        return


@pytest.mark.asyncio
async def test_async():
    assert len(await asyncio.gather(ask(async_client, "a"), ask(async_client, "b"))) == 2


class TestOptions:
    @pytest.mark.threadseal(ignore_text="uuids", tools=True)
    def test_loose_with_tools(self):
        assert list(ask(client, f"Order {os.environ['ORDER']} of zoe@example.test", stream=True))
        assert httpx.get(os.environ["TOOL_URL"]).text == "sun"
        assert step(name="order")(lambda: os.environ["ORDER"])().endswith("1")

    @pytest.mark.parametrize("name", ["a/b", "a:b"])
    def test_names(self, name):
        ask(client, name)
