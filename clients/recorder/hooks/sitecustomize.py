"""Loaded into each Python process under `threadseal run`.

It takes HTTP clients that ignore the proxy variables to the proxy, and reports any other connection. It knows no
provider's SDK, imports no library that the program does not, and runs on Python 3.8 and later. settings.ts describes
what it reads and reports.
"""

from __future__ import annotations

import contextlib
import errno
import functools
import json
import os
import re
import socket
import sys
import weakref

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_TASK_HEADER = "proxy-threadseal-task"
_LOOPBACK = re.compile(r"(?:localhost|127\.[\d.]+|::1?|0\.0\.0\.0|)$")


def _text_of(path: Any) -> str:
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            return file.read()
    except (OSError, ValueError):
        return ""


def _line(**report: Any) -> str:
    return json.dumps(report, separators=(",", ":")) + "\n"


def _address(host: str, port: Any) -> str:
    return (f"[{host}]:{port}" if ":" in host else f"{host}:{port}").lower()


def _wrap(holder: Any, name: str, wrapper: Callable[..., Any]) -> None:
    """`wrapper` gets the original function before its arguments."""
    original = getattr(holder, name)

    @functools.wraps(original)
    def replacement(*args: Any, **kwargs: Any) -> Any:
        return wrapper(original, *args, **kwargs)

    setattr(holder, name, replacement)


class _AfterImport:
    """Finds no module itself. It has a function called once each of the named ones has run."""

    def __init__(self, actions: dict[str, Callable[[Any], None]]) -> None:
        self._actions = actions
        self._seeking: set[str] = set()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        # Another finder like this one may ask all the finders again.
        if name not in self._actions or name in self._seeking:
            return None
        self._seeking.add(name)
        try:
            specs = (finder.find_spec(name, path, target) for finder in sys.meta_path if hasattr(finder, "find_spec"))
            spec = next(filter(None, specs), None)
        finally:
            self._seeking.discard(name)
        if spec:
            with contextlib.suppress(AttributeError):
                _wrap(spec.loader, "exec_module", self._execute)
        return spec

    def _execute(self, execute: Callable[[Any], None], module: Any) -> None:
        execute(module)
        action = self._actions.pop(module.__name__, None)
        # A version that lacks what is wrapped is left alone, and its connections are reported.
        with contextlib.suppress(AttributeError):
            if action:
                action(module)


class _Tasks:
    """Names each asyncio task by its place among those that its parent made, which is the same in each run.

    Clients send the requests of tasks that start together in any order, so only this tells identical ones apart.
    """

    def __init__(self) -> None:
        self._names: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()
        self._children: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()

    def watch(self, asyncio: Any) -> None:
        def create(original: Callable[..., Any], loop: Any, *args: Any, **kwargs: Any) -> Any:
            parent, task = asyncio.current_task(loop), original(loop, *args, **kwargs)
            if parent:
                self._children[parent] = self._children.get(parent, 0) + 1
                self._names[task] = f"{self._names.get(parent, '')}.{self._children[parent]}"[-40:]
            return task

        _wrap(asyncio.BaseEventLoop, "create_task", create)

    def current(self) -> str | None:
        try:
            return self._names.get(sys.modules["asyncio"].current_task())
        except (KeyError, RuntimeError, TypeError):
            return None


class _Hook:
    def __init__(self, path: str, run: dict[str, Any]) -> None:
        self._path, self._run = path, run
        self._told: set[str] = set()
        self._names: dict[str, str] = {}
        """The name that each address was looked up by."""
        self._trusting: weakref.WeakSet[Any] = weakref.WeakSet()
        self._dotenv_name = re.compile(run["dotenvName"])
        self._is_reading = False
        self._tasks = _Tasks()

    def install(self) -> None:
        self._tell(kind="hooked")
        for name in self._run["giveBack"]:
            self._give_back(name)
        _wrap(socket, "getaddrinfo", self._look_up)
        _wrap(socket, "create_connection", self._create_connection)
        _wrap(socket.socket, "listen", self._listen)
        actions: dict[str, Callable[[Any], None]] = {
            "ssl": self._bring_ssl,
            "asyncio": self._tasks.watch,
            "httpx": self._bring_httpx,
            "httpx2": self._bring_httpx,
            "aiohttp": self._bring_aiohttp,
            "urllib3.util.connection": lambda module: _wrap(module, "create_connection", self._through_proxy),
        }
        for name in actions.keys() & sys.modules.keys():
            actions.pop(name)(sys.modules[name])
        sys.meta_path.insert(0, _AfterImport(actions))
        watchers: dict[str, Callable[..., None]] = {
            "socket.connect": self._on_connect,
            "subprocess.Popen": lambda _program, words, _folder, env: self._on_program(words, env),
            "os.system": lambda line: self._on_program(line, None),
            "open": self._on_open,
        }
        sys.addaudithook(lambda event, args: watchers[event](*args) if event in watchers else None)

    def _latest(self, name: str) -> Any:
        """A suite changes its settings from test to test."""
        changed = json.loads(_text_of(self._path) or "{}") if "turn" in self._run else {}
        return {**self._run, **changed}.get(name)

    def _tell(self, **report: Any) -> None:
        line = _line(**report)
        key = f"{self._latest('turn')} {line}"
        if key not in self._told:
            self._told.add(key)
            with contextlib.suppress(OSError), open(self._run["reports"], "a", encoding="utf-8") as file:
                file.write(line)

    def _is_proxy(self, host: str, port: Any) -> bool:
        return bool(port == self._run["port"] and _LOOPBACK.match(host))

    def _through_proxy(self, connect: Callable[..., Any], address: Any, *args: Any, **kwargs: Any) -> Any:
        host, port = str(address[0]).strip("[]"), address[1]
        source = args[1] if len(args) > 1 else kwargs.get("source_address")
        if source or self._is_proxy(host, port) or not re.fullmatch(r"[\w.:-]+", host, re.ASCII):
            return connect(address, *args, **kwargs)
        connection = connect(("127.0.0.1", self._run["port"]), *args, **kwargs)
        headers = f"proxy-authorization: {self._run['authorization']}\r\nthreadseal-early: 1"
        connection.sendall(f"CONNECT {_address(host, port)} HTTP/1.1\r\n{headers}\r\n\r\n".encode())
        return connection

    def _create_connection(self, connect: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        caller = sys._getframe(2).f_globals.get("__name__", "")
        if caller.startswith(("http.client", "httpcore")):
            return self._through_proxy(connect, *args, **kwargs)
        return connect(*args, **kwargs)

    def _bring_httpx(self, httpx: Any) -> None:
        def create(original: Callable[..., None], *args: Any, **kwargs: Any) -> None:
            if len(args) == 1 and not any(kwargs.get(name) for name in ("proxy", "uds", "local_address")):
                kwargs["proxy"] = httpx.Proxy(self._run["proxyUrl"])
            original(*args, **kwargs)
            if getattr(getattr(kwargs.get("proxy"), "url", None), "port", None) == self._run["port"]:
                to_proxy.add(args[0])

        async def send(original: Callable[..., Any], transport: Any, request: Any) -> Any:
            # Only a plain request is sure to be read by the proxy, which takes this header off.
            task = transport in to_proxy and request.url.scheme == "http" and self._tasks.current()
            if task:
                request.headers[_TASK_HEADER] = task
            try:
                return await original(transport, request)
            finally:
                request.headers.pop(_TASK_HEADER, None)

        to_proxy: weakref.WeakSet[Any] = weakref.WeakSet()
        _wrap(httpx.AsyncHTTPTransport, "handle_async_request", send)
        _wrap(httpx.HTTPTransport, "__init__", create)
        _wrap(httpx.AsyncHTTPTransport, "__init__", create)

    def _bring_aiohttp(self, aiohttp: Any) -> None:
        # Turning `trust_env` on would also send the credentials in .netrc.
        def create(original: Callable[..., None], *args: Any, **kwargs: Any) -> None:
            connector = kwargs.get("connector")
            if not kwargs.get("proxy") and (connector is None or isinstance(connector, aiohttp.TCPConnector)):
                kwargs["proxy"] = self._run["proxyUrl"]
            original(*args, **kwargs)

        if "proxy" in aiohttp.ClientSession.__init__.__code__.co_varnames:
            _wrap(aiohttp.ClientSession, "__init__", create)

    def _bring_ssl(self, ssl: Any) -> None:
        """A context with a list of roots of its own, such as certifi's, reads no CA variable."""

        def trusting(original: Callable[..., Any], context: Any, *args: Any, **kwargs: Any) -> Any:
            if kwargs.get("server_hostname") and context not in self._trusting:
                context.load_verify_locations(cadata=self._run["certificate"])
                self._trusting.add(context)
            return original(context, *args, **kwargs)

        _wrap(ssl.SSLContext, "wrap_socket", trusting)
        _wrap(ssl.SSLContext, "wrap_bio", trusting)

    def _look_up(self, look_up: Callable[..., Any], host: Any, *args: Any, **kwargs: Any) -> Any:
        found = look_up(host, *args, **kwargs)
        for *_, (address, *_) in found if host else ():
            if address != host:
                self._names[address] = os.fsdecode(host)
        return found

    def _listen(self, listen: Callable[..., None], server: socket.socket, *args: Any) -> None:
        listen(server, *args)
        if server.family in (socket.AF_INET, socket.AF_INET6):
            self._tell(kind="listen", port=server.getsockname()[1])

    def _on_connect(self, connection: Any, address: Any) -> None:
        if connection.family not in (socket.AF_INET, socket.AF_INET6) or connection.type != socket.SOCK_STREAM:
            return
        host, port = os.fsdecode(address[0]), address[1]
        if _LOOPBACK.match(host):
            if self._is_proxy(host, port) or _line(kind="listen", port=port) in _text_of(self._run["reports"]):
                return
        else:
            host = self._names.get(host, host)
        is_refused = re.search(self._latest("refused"), _address(host, port)) is not None
        self._tell(kind="bypass", host=host or "localhost", port=port, refused=is_refused)
        if is_refused:
            message = f"threadseal: this replay lets no connection out to {_address(host, port)}"
            raise ConnectionRefusedError(errno.ECONNREFUSED, message)

    def _on_program(self, words: Any, env: Any) -> None:
        line = " ".join(map(os.fsdecode, words if isinstance(words, (list, tuple)) else [words]))
        line = re.sub(r"^\S*sh -c ", "", line)
        given = os.environ if env is None else {os.fsdecode(name): os.fsdecode(env[name]) for name in env}
        follows = self._run["proxyUrl"] in (given.get("https_proxy"), given.get("HTTPS_PROXY"))
        is_tap = re.search(r"(?:threadseal|cli\.cjs)\S* tap ", line)
        if not is_tap and (not follows or re.search(self._run["dodging"], line)):
            self._tell(kind="program", name=os.path.basename(line.partition(" ")[0]))

    def _on_open(self, path: Any, *_: Any) -> None:
        if self._is_reading or not isinstance(path, (str, os.PathLike)):
            return
        # Reading a pipe would take from it what the program is about to read.
        if self._dotenv_name.search(os.fsdecode(path)) and os.path.isfile(path):
            self._is_reading = True
            text = _text_of(path)
            self._is_reading = False
            for name in self._run["yieldToDotenv"]:
                if re.search(rf"^\s*(?:export )?{name}\s*=", text, re.MULTILINE):
                    self._give_back(name)

    def _give_back(self, name: str) -> None:
        variable = self._run["variables"][name]
        if os.environ.get(name) == variable["ours"]:
            del os.environ[name]
            if variable["own"]:
                os.environ[name] = variable["own"]


def _load_users_own() -> None:
    """This module hides any other of its name, so it steps aside and imports that one."""
    here = os.path.dirname(os.path.abspath(__file__))
    sys.path[:] = [folder for folder in sys.path if os.path.abspath(folder) != here]
    this = sys.modules.pop(__name__)
    try:
        __import__(__name__)
    except ImportError as error:
        if error.name != __name__:
            raise
    finally:
        sys.modules.setdefault(__name__, this)


try:
    # The pytest plug-in runs this file in a process that has started already.
    if __name__ == "sitecustomize":
        _load_users_own()
finally:
    # A process that starts after its run has ended finds no settings, and is left as it is.
    _path = os.environ.get("THREADSEAL_RUN", "")
    _settings = _text_of(_path)
    if _settings:
        _Hook(_path, json.loads(_settings)).install()
