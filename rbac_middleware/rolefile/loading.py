"""From a path, text or dict to a Policy."""

import logging
import os
import stat
from collections.abc import Mapping, Sequence

from ..errors import PolicyError, Problem
from ..facade import Policy
from .collector import collector_paused
from .compiler import compile_documents
from .decoding import MAX_BYTES, decode
from .nodes import Node, from_data
from .syntax import parse

log = logging.getLogger("rbac_middleware")

Files = Sequence[tuple[str, bytes | str]]  # names and contents


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read the role file at `path`, or all those in that folder. Warnings go to the logger `rbac_middleware`.

    Raises:
        PolicyError: A file cannot be read, or has mistakes. It lists every problem.
    """
    return logged(*compile_files(read_files(os.fsdecode(path))))


def parse_policy(source: str | bytes | Mapping[str, object]) -> Policy:
    """Read a role file from `source`, which is its text, its bytes, or the same as a dict.

    ```python
    policy = parse_policy({"products": ["blog"], "roles": {"editor": {"permissions": {"blog/posts": "all"}}}})
    ```

    Raises:
        PolicyError: It has mistakes. It lists every problem.
    """
    if isinstance(source, str | bytes):
        return logged(*compile_files([("<text>", source)]))
    return logged(*compile_node(from_data(source, "<dict>")))


def logged(policy: Policy, warnings: Sequence[Problem]) -> Policy:
    for warning in warnings:
        log.warning("%s", warning)
    return policy


@collector_paused()
def compile_node(document: Node) -> tuple[Policy, list[Problem]]:
    compiled = compile_documents([document])
    return Policy(compiled.model, lambda: [document]), compiled.warnings


@collector_paused()
def compile_files(files: Files) -> tuple[Policy, list[Problem]]:
    """A policy and its warnings."""
    problems: list[Problem] = []
    compiled = compile_documents(parse_files(files, problems), problems)
    # The text is kept rather than its nodes, which are many times the size and seldom wanted again.
    return Policy(compiled.model, lambda: parse_files(files, [])), compiled.warnings


def parse_files(files: Files, problems: list[Problem]) -> list[Node]:
    documents = []
    for name, content in files:
        try:
            documents.append(parse(decode(content, name), name, problems))
        except PolicyError as error:
            problems += error.problems
    if len(documents) < len(files):  # going on would report all that the unread file defines as unknown
        raise PolicyError(problems)
    return documents


def list_files(path: str) -> list[str]:
    """The files that make up the role file at `path`. Hidden ones are editors' and Kubernetes' own."""
    if not os.path.isdir(path):
        return [path]
    try:
        names = sorted(os.listdir(path))
    except OSError as error:
        raise _unreadable(path, error) from None
    files = [
        os.path.join(path, name)
        for name in names
        if name.lower().endswith((".yaml", ".yml")) and not name.startswith(".") and "_test." not in name
    ]
    if not files:
        raise PolicyError([Problem(path, 1, 1, "the folder has no *.yaml or *.yml file: add one")])
    return files


def read_files(path: str) -> Files:
    files, problems = [], []
    for name in list_files(path):
        try:
            files.append((name, read_file(name)))
        except PolicyError as error:
            problems += error.problems
    if problems:
        raise PolicyError(problems)
    return files


def read_file(path: str) -> bytes:
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):  # reading a pipe or a device may never end
            raise ValueError("it is not an ordinary file")
        with open(path, "rb") as file:
            return file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None


def _unreadable(path: str, error: Exception) -> PolicyError:
    cause = getattr(error, "strerror", None) or error
    return PolicyError([Problem(path, 1, 1, f"cannot be read ({cause}): check the path and its permissions")])
