"""`python -m tests.fuzz [TARGET] [SECONDS] [libFuzzer's options and further corpus folders]`

Each target runs in a process of its own. An input that crashes, hangs or eats memory is left in the
temporary folder that is printed: mend the fault, and add the input to test_targets.py.
"""

import argparse
import logging
import multiprocessing
import random
import re
import shutil
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["rbac_middleware"]):
    from .seeds import WORDS, seeds
    from .targets import TARGETS

LIMITS = ["-timeout=10", "-rss_limit_mb=1024", "-max_len=8192"]


def mutator(words):
    """Most changes of bytes only break the syntax, so two in three change a whole word or line."""

    def mutate(data, max_size, seed):
        rng = random.Random(seed)
        unit = rng.choice([None, None, rb"[\w.-]+", rb"[\w.-]+", rb"[^\s,:=]+", rb".*\n"])
        pieces = list(re.finditer(unit, data + b"\n")) if unit else []
        if not pieces:
            return atheris.Mutate(data, max_size)
        old, other, word = rng.choice(pieces), rng.choice(pieces)[0], rng.choice(words)
        is_line = other.endswith(b"\n")
        new = rng.choice([b"", other, old[0] + other] if is_line else [other, word, word, old[0] + word])
        return (data[: old.start()] + new + data[old.end() :])[:max_size]

    return mutate


def fuzz(name, folder, options):
    logging.disable()
    corpus, words = folder / "corpus", [word.encode() for word in WORDS[name]]
    corpus.mkdir()
    for number, seed in enumerate(seeds(name)):
        (corpus / f"seed-{number}").write_bytes(seed)
    (folder / "words").write_text("".join('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in words))
    arguments = [name, str(corpus), f"-dict={folder}/words", f"-artifact_prefix={folder}/", *LIMITS, *options]
    atheris.Setup(arguments, lambda data: TARGETS[name](data) and None, custom_mutator=mutator(words))
    atheris.Fuzz()  # ends the process


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("target", nargs="?", choices=[*TARGETS, "all"], default="all")
    parser.add_argument("seconds", nargs="?", type=int, default=60, help="for each target")
    given, options = parser.parse_known_args()
    failed = False
    for name in TARGETS if given.target == "all" else [given.target]:
        folder = Path(tempfile.mkdtemp(prefix=f"fuzz-{name}-"))
        arguments = name, folder, [f"-max_total_time={given.seconds}", *options]
        process = multiprocessing.get_context("fork").Process(target=fuzz, args=arguments)
        process.start()
        process.join()
        print(f"{name}: FAILED, see {folder}" if process.exitcode else f"{name}: nothing found", flush=True)
        if process.exitcode:
            failed = True
        else:
            shutil.rmtree(folder)
    return failed


if __name__ == "__main__":
    sys.exit(main())
