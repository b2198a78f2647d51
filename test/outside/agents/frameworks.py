"""One question to an agent with one tool, in the framework that the argument names. None knows of Threadseal."""

import asyncio
import os
import random
import sys

QUESTION = "Do I need a coat?"
MESSAGES = [{"role": "user", "content": QUESTION}]


def weather(city: str) -> str:
    """Tells the weather in a city."""
    return f"Sleet in {city}"


def openai_agents():
    from agents import Agent, Runner, function_tool

    return Runner.run_sync(Agent("Valet", model="gpt-4o", tools=[function_tool(weather)]), QUESTION).final_output


def langgraph():
    from langchain.agents import create_agent
    from langchain_openai import ChatOpenAI

    model = ChatOpenAI(model="llama3", base_url=sys.argv[2] + "/gateway/v1", api_key="none")
    return create_agent(model, [weather]).invoke({"messages": MESSAGES})["messages"][-1].content


def pydantic_ai():
    from pydantic_ai import Agent

    return Agent("anthropic:claude-sonnet-4-5", tools=[weather]).run_sync(QUESTION).output


def litellm():
    from litellm import acompletion

    answer = asyncio.run(acompletion("hosted_vllm/small", MESSAGES, api_base=sys.argv[2] + "/vllm/v1"))
    return answer.choices[0].message.content


def gemini():
    from google import genai

    with genai.Client(http_options={"base_url": sys.argv[2]}) as client:
        return client.chats.create(model="gemini-2.5-pro", config={"tools": [weather]}).send_message(QUESTION).text


def azure():
    from openai import AzureOpenAI

    client = AzureOpenAI(azure_endpoint=sys.argv[2], api_version="2024-10-21")
    return client.chat.completions.create(model="ours", messages=MESSAGES).choices[0].message.content


def strands():
    import boto3
    from strands import Agent
    from strands.models import BedrockModel

    session = boto3.Session(*os.environ["PROGRAMS_OWN_KEYS"].split(), region_name="eu-west-1")
    model = BedrockModel(model_id="vendor.model-v1:0", boto_session=session, streaming=False)
    return Agent(model, callback_handler=None)(QUESTION)


def best_of_twelve():
    from openai import AsyncOpenAI

    async def ask(client):
        # Stands for whatever shuffles them, as the client's own threads do.
        await asyncio.sleep(random.random() / 10)
        return (await client.chat.completions.create(model="gpt-4o", messages=MESSAGES)).choices[0].message.content

    async def main():
        async with AsyncOpenAI() as client:
            return await asyncio.gather(*(ask(client) for _ in range(12)))

    return asyncio.run(main())


def dotenv():
    from dotenv import load_dotenv
    from openai import OpenAI

    load_dotenv("settings/.env")
    return OpenAI().chat.completions.create(model="gpt-4o", messages=MESSAGES).choices[0].message.content


print(globals()[sys.argv[1]]())
