"""A worker that adds users as fast as it can, and prints each change that the API acknowledged."""

import sys

from .managed import Managed

url, name, count = sys.argv[1:]
api = Managed(url, "products: [wiki]")
for number in range(int(count)):
    role = {"permissions": {f"wiki/{name}-{number}": "read"}}
    api.put({f"roles/{name}-{number}": role, f"users/{name}-{number}": {"roles": [f"{name}-{number}"]}})
    print(f"{name}-{number}", flush=True)
