"""`maif-race.py PATH CORPUS COUNT SIZE` has MAIF write and verify the blocks that codec-cases.ts does, once."""

import json
import sys
import time
from pathlib import Path

from maif import MAIFDecoder, MAIFEncoder  # type: ignore[import-not-found]

path, corpus, count, size = sys.argv[1], Path(sys.argv[2]).read_bytes(), int(sys.argv[3]), int(sys.argv[4])
start = time.perf_counter()
encoder = MAIFEncoder(path, agent_id="bench")
for n in range(count):
    offset = n * size % len(corpus)
    encoder.add_binary_block(corpus[offset : offset + size])
encoder.finalize()
is_intact, faults = MAIFDecoder(path).verify_integrity()
assert is_intact, faults
print(json.dumps(time.perf_counter() - start))
