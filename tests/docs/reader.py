"""A reader who types in a page's fences, one after another, in the current folder."""

import ast
import io
import logging
import os
import socket
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path

from tests.docs.outputs import shows
from tests.docs.pages import Fence, commands, simple_commands
from vrr_tn.cli import main

#: The port that the pages give to a dask scheduler. The test's own takes a free one in its place.
PORT = "8786"
#: Seconds after which a process is taken to hang, in a quick fence and in a slow one.
PATIENCE = {False: 120, True: 4 * 3600}


class Reader(ExitStack):
    """On leaving the `with`, it ends the servers that it started."""

    def __init__(self, fences: list[Fence]) -> None:
        super().__init__()
        self.fences = fences
        self.names: dict[str, object] = {"__name__": "__main__"}
        self.printed = ("", "")
        self.port: str | None = None

    def follow(self, fence: Fence) -> None:
        if "file" in fence.marks or fence.language == "toml":
            self._write(fence)
        elif fence.language == "python":
            self._python(fence)
        elif fence.language == "text":
            self._compare(fence, fence.text)
        else:
            lines = commands(fence)
            for n, (line, shown) in enumerate(lines, 1):
                status = self._shell(fence, self._on_own_port(fence, line))
                wanted = int(fence.marks.get("exit", 0)) if n == len(lines) else 0
                assert status == wanted, f"`{line}` exits with {status}:\n{self.printed[1]}"
                if shown is not None:
                    self._compare(fence, shown)

    def _write(self, fence: Fence) -> None:
        path = Path(fence.marks.get("file", "unnamed.toml"))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(fence.text, "utf-8")
        used = any(path.name in other.text for other in self.fences if other is not fence)
        if used:
            return
        assert fence.language == "toml", f"Nothing on the page reads {path}."
        keys = tomllib.loads(fence.text).keys()
        if keys & {"diagram", "include"}:
            line = f"vrr-tn diagram check {path}"
        elif "black_hole" in keys:
            line = f"vrr-tn timescales --model {path}"
        else:
            line = f"vrr-tn cost --model {path} --closure bare --steps 2"
        assert self._shell(fence, line) == 0, self.printed[1]

    def _python(self, fence: Fence) -> None:
        tree = ast.parse(self._on_own_port(fence, fence.text), fence.place)
        last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
        raised, log = None, logging.getLogger("vrr_tn")
        log.addHandler(logging.lastResort)  # pytest's handlers would keep warnings from stderr
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            try:
                exec(compile(tree, fence.place, "exec"), self.names)
                if last is not None:  # as in a notebook
                    code = compile(ast.Expression(last.value), fence.place, "eval")
                    if (value := eval(code, self.names)) is not None:
                        print(repr(value))
            except Exception as error:
                if (raised := type(error).__name__) != fence.marks.get("raises"):
                    raise
                print(f"{raised}: {error}")
            finally:
                log.removeHandler(logging.lastResort)
        assert raised == fence.marks.get("raises"), "It raises nothing."
        self.printed = out.getvalue(), err.getvalue()

    def _shell(self, fence: Fence, line: str) -> int:
        words, *more = simple_commands(line)
        if words[0] == "dask":
            return self._serve(words)
        if words[0] == "vrr-tn" and not more and not set(line) & set("*?$~{"):
            with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
                status = main(words[1:])  # a new process would spend most of its time importing
            self.printed = out.getvalue(), err.getvalue()
            return status
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", line],
            capture_output=True,
            encoding="utf-8",
            timeout=PATIENCE["slow" in fence.marks],
            env={**os.environ, "PYTHONUTF8": "1"},
        )
        self.printed = done.stdout, done.stderr
        return done.returncode

    def _on_own_port(self, fence: Fence, text: str) -> str:
        if "cluster" not in fence.marks:
            return text
        if self.port is None:
            assert "dask scheduler" in text, "The page must start its own scheduler first."
            assert f"--host 127.0.0.1 --port {PORT}" in text
            with socket.create_server(("127.0.0.1", 0)) as free:
                self.port = str(free.getsockname()[1])
        return text.replace(PORT, self.port)

    def _serve(self, words: list[str]) -> int:
        """Start dask's scheduler or a worker, and wait until it says that it is ready."""
        log, ready = Path(f"{words[1]}.log"), ("Scheduler at", "Registered to")
        with log.open("w") as stream:
            server = subprocess.Popen([sys.executable, "-m", *words], stdout=stream, stderr=stream)
        self.enter_context(server)
        self.callback(server.terminate)
        deadline = time.monotonic() + PATIENCE[False]
        while not any(sign in log.read_text() for sign in ready):
            assert server.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        return 0

    def _compare(self, fence: Fence, shown: str) -> None:
        out, err = self.printed
        same = shows(shown, out, err, float(fence.marks.get("tolerance", 0)))
        assert same, f"The page shows\n{shown}\nThe output is\n{out}\nThe messages are\n{err}"
