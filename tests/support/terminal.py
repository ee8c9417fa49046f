"""Runs the commands that a page of the manual shows, as a reader would in one terminal."""

import os
import re
import shlex
import signal
import subprocess
import time
from pathlib import Path

from tests.support import cli, needs
from tests.support.servers import PATIENCE_S, TIEPOINT, eventually, free_port, is_listening

_BLOCK = re.compile(r"^```console\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# A command goes on over the lines that end in a backslash.
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)
_PLAIN_TIEPOINT = re.compile(r"tiepoint [^&|<>$]*")
_NOT_REPEATED = re.compile(r"^tiepoint | -X | --json ")
_PROGRAMS = re.compile(r"\b(curl|jq|mosquitto\w*) ")
_DONE = "\0done"


def commands_of(page):
    """Each command of its `console` blocks, with the output that is shown."""
    for block in _BLOCK.findall(page):
        before, *parts = _COMMAND.split(block)
        assert not before, f"output with no command: {before}"
        yield from zip(parts[::2], parts[1::2], strict=True)


def is_as_shown(output, shown):
    """A page may break a long line anew, and `...` stands for what it leaves out."""
    pattern = ".*".join(re.escape(" ".join(part.split())) for part in shown.split("..."))
    return bool(re.fullmatch(pattern, " ".join(output.split())))


class Terminal:
    """One shell in the working directory, with free ports in place of the usual ones."""

    def __init__(self):
        self._rest_port, self._mqtt_port = free_port(), free_port()
        self._shell = subprocess.Popen(
            ["bash"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            env=os.environ | {"TIEPOINT_PORT": str(self._rest_port), "NO_PROXY": "*", "no_proxy": "*"},
        )
        self.run(f'PATH={shlex.quote(str(Path(TIEPOINT).parent))}:"$PATH":/usr/sbin')

    def run(self, command):
        if _PLAIN_TIEPOINT.fullmatch(command):  # A new process for each would take most of the time.
            return cli.run(*shlex.split(command.replace("\\\n", ""))[1:]).output
        for program in _PROGRAMS.findall(command):
            needs.program(program)
        command = command.replace("8080", str(self._rest_port)).replace("1883", str(self._mqtt_port))
        print(f"{{ {command}\n}} </dev/null; printf '\\0done\\n'", file=self._shell.stdin, flush=True)
        output = ""
        while _DONE not in output:
            line = self._shell.stdout.readline()
            assert line, f"the shell has ended: {output}"
            output += line
        if command.endswith("&"):
            eventually(lambda: is_listening(self._mqtt_port if command.startswith("mosquitto") else self._rest_port))
        return output.partition(_DONE)[0]

    def output_of(self, command, shown):
        """The daemon works in the background, so a question is asked again until it gets the answer that is shown."""
        deadline = time.monotonic() + PATIENCE_S
        while not is_as_shown(output := self.run(command), shown):
            if not shown or _NOT_REPEATED.search(command) or time.monotonic() > deadline:
                break
            time.sleep(0.2)
        return output

    def close(self):
        os.killpg(self._shell.pid, signal.SIGKILL)
        self._shell.communicate()
