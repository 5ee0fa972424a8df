"""The other end of `harness.in_child`: calls a function, and prints rank 0's result as JSON."""

import json
import sys
from importlib import import_module

from gravmpi.parallel.launch import world

module, name, arguments = sys.argv[1:]
result = getattr(import_module(module), name)(*json.loads(arguments))
if world().is_root:
    print(json.dumps(result, default=float))
