"""Loading 10,000 rules, against PyYAML's C loader alone."""

import gc

import yaml

from rbac_middleware import Subject, parse_policy

from .shapes import rules
from .timing import race, show

TEXT = rules(10_000)


def load_policy() -> list[bool]:
    return [parse_policy(TEXT).check(Subject("ana", ["role999"]), "read", "app/kind999x9").allowed]


def load_yaml() -> list[bool]:
    return ["read" in yaml.load(TEXT, yaml.CSafeLoader)["roles"]["role999"]["permissions"]["app/kind999x9"]]


def main() -> None:
    def afresh(work):
        gc.collect()
        return work, [True]

    contenders = {"PyYAML's C loader": lambda: afresh(load_yaml), "parse_policy": lambda: afresh(load_policy)}
    show(race(contenders, rounds=10), *contenders)


if __name__ == "__main__":
    main()
