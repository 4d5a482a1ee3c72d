"""`rbac diff` and `rbac matrix`, as whole commands, on 10,000 rules and 316 routes."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

METHODS = ("GET", "POST", "PUT", "DELETE")


def role_file(actions: str) -> str:
    def rules(role: int) -> str:
        lines = [f"app/kind{(role + n) % 79}/item{role}: [{actions}]" for n in range(6)]
        lines += [f"app/kind{(role + n) % 79}: read" for n in range(7, 10)]
        return "".join(f"      {line}\n" for line in [f"app/kind{role % 79}/prod-*: deny delete", *lines])

    roles = "".join(f"  role{role}:\n    permissions:\n{rules(role)}" for role in range(1000))
    routes = "".join(f"  {method} /kind{n}/{{id}}: app/kind{n}/{{id}}\n" for n in range(79) for method in METHODS)
    return f"roles:\n{roles}routes:\n{routes}"


def timed(folder: str, *arguments: str) -> tuple[float, dict]:
    command = [sys.executable, "-c", "from rbac_middleware.cli.main import rbac; rbac()", *arguments, "--json"]
    start = time.perf_counter()
    output = subprocess.run(command, cwd=folder, capture_output=True, timeout=600).stdout
    return time.perf_counter() - start, json.loads(output)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        old = role_file("read, update")
        Path(folder, "old.yaml").write_text(old)
        Path(folder, "one.yaml").write_text(old.replace("[read, update]", "[read, update, delete]", 1))
        Path(folder, "all.yaml").write_text(role_file("read, delete"))
        for new, expected in (("one", (1, 0)), ("all", (6000, 6000))):
            seconds, report = timed(folder, "diff", "old.yaml", f"{new}.yaml")
            assert (len(report["gains"]), len(report["losses"])) == expected
            print(f"diff, {expected[0]:,} of the rules changed: {seconds:.1f} s")
        seconds, report = timed(folder, "matrix", "old.yaml")
        assert (len(report["rows"]), len(report["roles"])) == (316, 1000)
        assert [report["rows"][4 * kind]["roles"]["role0"] for kind in (0, 7, 20)] == ["some", "yes", "no"]
        print(f"matrix, 316 routes by 1,000 roles: {seconds:.1f} s")


if __name__ == "__main__":
    main()
