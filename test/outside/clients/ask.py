"""Posts one model call to a base URL, with a client that is set up to ignore the proxy variables."""

import asyncio
import json
import socket
import ssl
import sys
from urllib.parse import urlsplit

URL = sys.argv[2] + "/chat/completions"
PARTS = urlsplit(URL)
BODY = json.dumps({"model": "m", "messages": []}).encode()


def strict_context():
    """As Python 3.13 has it."""
    context = ssl.create_default_context()
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    return context


def with_httpx():
    import httpx

    return httpx.Client(trust_env=False).post(URL, content=BODY).text


def with_requests():
    import requests

    session = requests.Session()
    session.trust_env = False
    return session.post(URL, BODY).text


def with_aiohttp():
    import aiohttp

    async def post():
        async with aiohttp.ClientSession() as session, session.post(URL, data=BODY) as answer:
            return await answer.text()

    return asyncio.run(post())


def with_http_client():
    from http.client import HTTPSConnection

    connection = HTTPSConnection(PARTS.netloc, context=strict_context())
    connection.request("POST", PARTS.path, BODY)
    return connection.getresponse().read().decode()


def with_socket():
    head = f"POST {PARTS.path} HTTP/1.0\r\ncontent-length: {len(BODY)}\r\n\r\n"
    with socket.create_connection((PARTS.hostname, PARTS.port)) as connection:
        connection.sendall(head.encode() + BODY)
        return connection.makefile(encoding="utf-8").readlines()[-1]


print(globals()[f"with_{sys.argv[1]}"]())
