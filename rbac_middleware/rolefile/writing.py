"""Data to the YAML of a role file."""

from typing import Any

import yaml

_Base: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


class _Dumper(_Base):  # type: ignore[misc]
    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_list(self, data: list[object]) -> object:
        short = len(data) < 8 and all(isinstance(item, str) and "," not in item for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=short)

    def represent_text(self, text: str) -> object:
        text = text.encode(errors="replace").decode()  # JSON can hold half a surrogate pair
        is_plain = text.isprintable() and "\ufffd" not in text
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=None if is_plain else '"')


_Dumper.add_representer(list, _Dumper.represent_list)
_Dumper.add_representer(str, _Dumper.represent_text)


def to_yaml(data: object) -> str:
    text: str = yaml.dump(data, Dumper=_Dumper, sort_keys=False, width=120, allow_unicode=True)
    return text.replace("\ufffd", r"\uFFFD")  # unescaped, the loader takes it for a sign of damage
