"""The sections that the rest of a file refers to: `actions`, `products`, `networks` and `conditions`."""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from ..policy.actions import BUILT_IN, Actions
from ..policy.addresses import EVERYWHERE, Filter, FilterLine, Network, to_range
from ..policy.rules import Rule
from ..policy.rules.patterns import Pattern
from ..policy.targets import RESERVED, quoted
from .conditions import ConditionReader
from .nodes import Node
from .reader import Reader

MAX_ACTIONS = 1000

_ACTION_NAME = re.compile(r"\w[\w.:-]*")
_WORDS = ("all", "full", "none", "deny", "allow")
_NOT_IN_PRODUCT = re.compile(r"[/@,:#*?\[\]{}]|^~|^\.\.?$")
_LOOKS_LIKE_ADDRESS = re.compile(r"[\d.]+(/.*)?|[\da-fA-F.]*:.*:.*")


class Words(NamedTuple):
    """The action words of one rule."""

    allow: int
    deny: int
    text: str


class Product(NamedTuple):
    baseline: Rule | None
    write_needs_read: bool
    damaged: bool  # it has an error, so its baseline may be missing


class Vocabulary:
    def __init__(
        self,
        reader: Reader,
        actions: Sequence[Node],
        products: Sequence[Node],
        networks: Sequence[Node],
        conditions: ConditionReader,
    ) -> None:
        """The first three sections are each given as its node in every file that has it."""
        self.reader = reader
        self.conditions = conditions
        self.actions = self._read_actions(actions)
        self._words: dict[tuple[str, ...], Words] = {}
        self.products = self._read_products(products) if products else None
        self.network_keys: dict[str, Node] = {}
        self.networks = self.read_networks(networks)
        self.used_networks: set[str] = set()
        self.plans: Collection[str] = ()  # the roles with `ceiling_only`

    def _declarations(self, sections: Sequence[Node], what: str, bare: Node) -> Iterator[tuple[str, Node, Node]]:
        """Entries of a section that is a mapping, or a list of names that each stand for `name: bare`."""
        for section in sections:
            for item in self.reader.items(section, what):
                if isinstance(item.value, dict):
                    yield from self.reader.pairs(item, what)
                elif name := self.reader.name(item, f"an item of {what}"):
                    yield name, item, bare

    def _read_actions(self, sections: Sequence[Node]) -> Actions:
        reader = self.reader
        written = self._declarations(sections, "`actions`", Node([], ""))
        declared: dict[str, Node] = {}
        for name, (key, value) in reader.unique(((n.lower(), k, v) for n, k, v in written), "the action").items():
            if name in _WORDS or not _ACTION_NAME.fullmatch(name):
                reader.error(key, f"{quoted(name)} cannot name an action: use one word, other than {', '.join(_WORDS)}")
            elif len(declared) < MAX_ACTIONS:
                declared[name] = value
            else:
                reader.error(
                    key,
                    f"{quoted(name)} is past the limit of {MAX_ACTIONS:,} actions: "
                    "tell the rest apart by their targets",
                )
                break
        known = dict.fromkeys((*BUILT_IN, *declared, "write", "all", "full", "none"))
        implies: dict[str, list[str]] = {name: [] for name in declared}
        for name, value in declared.items():
            for word, node in self._split_words(value, f"the action {quoted(name)}"):
                if word in known:
                    implies[name].append(word)
                else:
                    reader.unknown(node, "action", word, known, "declare it under `actions`")
        return Actions(implies)

    def _read_products(self, sections: Sequence[Node]) -> dict[str, Product]:
        reader, products = self.reader, {}
        written = self._declarations(sections, "`products`", Node({}, ""))
        for name, (key, value) in reader.unique(written, "the product").items():
            if name == RESERVED:
                reader.error(key, "`rbac` is reserved for administration: use it in rules without listing it")
                continue
            if _NOT_IN_PRODUCT.search(name):
                reader.error(key, f"{quoted(name)} cannot name a product: use one plain segment, with no @ , or :")
                continue
            errors = len(reader.errors)
            keys = reader.keys(value, f"the product {quoted(name)}", ("baseline", "write_needs_read"))
            baseline = None
            if (node := keys.get("baseline")) and (words := self.words(node, "`baseline`")):
                if words.deny:
                    reader.error(node, f"a baseline only allows: move {quoted(words.text)} to a role")
                elif words.allow:
                    baseline = Rule(0, Pattern((name,)), words.allow, 0, f"{words.text} (baseline)", node.source)
            damaged = len(reader.errors) > errors
            write_needs_read = reader.boolean(keys.get("write_needs_read"), "`write_needs_read`")
            products[name] = Product(baseline, write_needs_read, damaged)
        return products

    def read_networks(self, sections: Sequence[Node]) -> dict[str, Network]:
        reader, networks = self.reader, {"any": EVERYWHERE}
        written = (pair for section in sections for pair in reader.pairs(section, "`networks`"))
        for name, (key, value) in reader.unique(written, "the network").items():
            what = f"the network {quoted(name)}"
            if name == "any" or _LOOKS_LIKE_ADDRESS.fullmatch(name):
                reader.error(key, f"{quoted(name)} already has a meaning in filters: choose another name")
                continue
            keys = {"addresses": value}
            if isinstance(value.value, dict) and not any(each.endswith(":") for each in value.value):
                keys = reader.keys(value, what, ("addresses", "enabled"))
                if "addresses" not in keys:
                    reader.error(key, f"{what} has no `addresses`: list them")
            ranges = [
                found
                for item in reader.lines(keys.get("addresses"), what)
                if (text := reader.text(item, f"an address of {what}", "an address or a CIDR"))
                and (found := self._range(item, text))
            ]
            networks[name] = Network(ranges, reader.boolean(keys.get("enabled"), "`enabled`", default=True))
            self.network_keys[name] = key
        return networks

    def _range(self, node: Node, text: str) -> tuple[int, int] | None:
        try:
            return to_range(text)
        except ValueError as error:
            self.reader.error(node, f"{quoted(text)} {error}")
            return None

    def filter(self, node: Node | None) -> Filter | None:
        if node is None:
            return None
        errors = len(self.reader.errors)
        lines = [line for item in self.reader.lines(node, "`source_ip_filter`") if (line := self._line(item))]
        if lines and len(self.reader.errors) == errors and not any(line.allows for line in lines):
            self.reader.error(node, "this filter has no `allow`, so it refuses everyone: end it with `allow any`")
        return Filter(tuple(lines)) if lines else None

    def _line(self, node: Node) -> FilterLine | None:
        expected = "`allow X` or `deny X`, where X is an address, a CIDR or a network's name"
        text = self.reader.name(node, "a filter's line", expected)
        if text is None:
            return None
        verb, *rest = text.split(None, 1)
        if verb.lower() not in ("allow", "deny") or not rest:
            self.reader.wrong_shape(node, "a filter's line", expected)
            return None
        name = rest[0]
        if name in self.networks:
            self.used_networks.add(name)
            network = self.networks[name]
        elif not _LOOKS_LIKE_ADDRESS.fullmatch(name):
            self.reader.unknown(node, "network", name, self.networks, "give one address, CIDR or network a line")
            return None
        elif found := self._range(node, name):
            network = Network([found])
        else:
            return None
        return FilterLine(verb.lower() == "allow", network, text, node.source)

    def _split_words(self, node: Node, what: str) -> Iterator[tuple[str, Node]]:
        for item in self.reader.items(node, what):
            for word in (self.reader.text(item, what, "actions") or "").split(","):
                if word.strip():
                    yield " ".join(word.lower().split()), item

    def words(self, node: Node, what: str) -> Words | None:
        """The actions of a rule. Files repeat a few spellings many times, so each is read once."""
        items = node.value if isinstance(node.value, list) else [node]
        spelling = tuple([item.value if isinstance(item.value, str) else "" for item in items])
        words = self._words.get(spelling)
        if words is None and (words := self._read_words(node, what)):
            self._words[spelling] = words
        return words

    def _read_words(self, node: Node, what: str) -> Words | None:
        reader, actions = self.reader, self.actions
        errors = len(reader.errors)
        if node.value is None:
            reader.wrong_shape(node, what, "actions, such as `read` or `all`")
            return None
        written = list(self._split_words(node, what))
        allow = deny = 0
        last_deny = None
        for text, item in written:
            word = text.removeprefix("deny ")
            if text == "deny":
                deny = actions.all
            elif word not in actions.words:
                reader.unknown(item, "action", word, [*actions.words, "deny"], _advice_on_word(word))
            elif text == "deny none":
                reader.error(item, "`deny none` denies nothing: write `deny` to deny every action")
            elif word != text:
                deny |= actions.denied_by(word)
                last_deny = text
            elif last_deny:
                message = f"{quoted(word)} after {quoted(last_deny)} can be read two ways"
                reader.error(item, f"{message}: write {quoted('deny ' + word)}, or move it first to allow it")
            else:
                allow |= actions.words[word]
        if len(reader.errors) > errors:
            return None
        if not written:
            reader.error(node, f"{what} names no action: write some, or `all`, `none` or `deny`")
            return None
        return Words(allow & ~deny, deny, ", ".join(text for text, _ in written))

    def undone(self, words: Words) -> str | None:
        """Says how a rule's deny takes away an action that the rule names, because one action implies another."""
        if not words.deny or ", " not in words.text:
            return None
        actions, written = self.actions, words.text.split(", ")
        denied = [text.removeprefix("deny ") for text in written if text.startswith("deny ")]
        allowed = [text for text in written if text not in ("all", "full", "deny") and not text.startswith("deny ")]
        meant = reduce(or_, map(actions.named_by, allowed), 0) & ~reduce(or_, map(actions.named_by, denied), 0)
        for word in denied:
            if lost := actions.names(meant & actions.denied_by(word)):
                names = ", ".join(map(quoted, lost))
                return f"{quoted('deny ' + word)} also denies {names}, as `actions` makes one imply the other"
        return None

    def action(self, node: Node, what: str) -> str | None:
        """The name of one action."""
        name = self.reader.text(node, what, "one action")
        if name is not None and name.lower() not in self.actions.bits:
            self.reader.unknown(node, "action", name, self.actions.bits)
            return None
        return name and name.lower()

    def check_product(self, node: Node, product: str) -> None:
        if self.products is not None and product not in self.products and product != RESERVED:
            self.reader.unknown(node, "product", product, self.products, "add it to `products`")


def _advice_on_word(word: str) -> str:
    if word.startswith("allow "):
        return "drop `allow`, since naming an action allows it"
    if word.startswith(("if ", "always:")) or " if " in word:
        return "write a condition as a key under the pattern, as in `TARGET: {if own: [update]}`"
    if word.endswith("}"):
        return "a pattern with a comma in it needs the spelling `TARGET: ACTIONS`"
    return "separate actions with commas" if " " in word else "declare it under `actions`"
