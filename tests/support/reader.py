"""Follows a page of the docs from top to bottom, as its reader would.

- A `sh` block has commands that must succeed. The one that names port 8000 starts the server, or starts it again.
- A `console` block has commands after `$ `, each with what it prints. There `...` stands for text left out.
- A `diff` block changes a file.
- Any other block begins with `# NAME` and is that file, or with `# NAME (add at the end)`.
"""

import contextlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from .servers import Server, free_port

DOCS = Path(__file__).parents[2] / "docs"
TUTORIALS = [DOCS / "start" / f"{name}.md" for name in ("flask", "fastapi", "django")]
PORT = "8000"


def steps(page):
    """The language and the text of each block."""
    return re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


class Reader(contextlib.ExitStack):
    """Someone with an empty folder and two terminals. Leaving the `with` block stops their server."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.port = folder, free_port()
        self.env = {
            **{name: value for name, value in os.environ.items() if name != "DJANGO_SETTINGS_MODULE"},
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
            "PYTEST_ADDOPTS": "--assert=plain",
            "no_proxy": "*",
        }

    def do(self, language, block):
        {"sh": self.run, "console": self.compare, "diff": self.apply}.get(language, self.save)(block)

    def shell(self, script, typed=""):
        """There is no terminal, so a prompt for a password reads `typed`."""
        line = ["sh", "-ec", script.replace(PORT, str(self.port))]
        options = {"capture_output": True, "text": True, "timeout": 120, "start_new_session": True}
        return subprocess.run(line, cwd=self.folder, env=self.env, input=typed, **options)

    def run(self, script, typed=""):
        if PORT in script:
            self.serve(script)
        elif "pip install" not in script:  # the tests' own environment has those packages
            result = self.shell(script, typed)
            assert result.returncode == 0, result.stdout + result.stderr

    def serve(self, command):
        self.close()
        line = shlex.split(command.replace(PORT, str(self.port)))
        self.enter_context(Server(line, self.port, cwd=self.folder, env=self.env))

    def compare(self, block):
        for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command, _, shown = step.partition("\n")
            result = self.shell(command)
            pattern = ".*".join(map(re.escape, shown.rstrip("\n").split("...")))
            printed = result.stdout.rstrip("\n")
            assert re.fullmatch(pattern, printed, re.DOTALL), f"$ {step}\n{printed}\n{result.stderr}"

    def apply(self, diff):
        heading, _, hunks = diff.partition("\n")
        file = self.folder / heading.removeprefix("--- ")
        for hunk in hunks.split("@@\n"):
            old, new = ("".join(line[1:] for line in hunk.splitlines(True) if line[0] != other) for other in "+-")
            assert file.read_text().count(old) == 1, hunk
            file.write_text(file.read_text().replace(old, new))

    def save(self, block):
        name, adding = re.match(r"# (\S+)( \(add at the end\))?\n", block).groups()
        file = self.folder / name
        file.write_text(file.read_text() + block if adding else block)
