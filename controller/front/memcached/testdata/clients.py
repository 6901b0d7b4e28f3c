"""Uses the cache at HOST PORT through pymemcache, and through pylibmc in both of its protocols."""

import sys

import pylibmc
from pymemcache import serde
from pymemcache.client.base import Client

host, port = sys.argv[1], int(sys.argv[2])
with open(sys.executable, "rb") as program:
    real = program.read(1_000_000)


def exercise(c, cas):
    assert c.set("object", {"list": [1, 2.5]}) and c.get("object") == {"list": [1, 2.5]}
    assert c.set("large", real) and c.get("large") == real
    assert not c.add("large", b"x") and c.replace("large", real[1:])
    assert c.set("text", b"b") and c.append("text", b"c") and c.prepend("text", b"a") and c.get("text") == b"abc"
    assert c.set("number", 5) and c.incr("number", 10) == 15 and c.decr("number", 20) == 0
    _, token = c.gets("text")
    assert cas("text", b"first", token) and not cas("text", b"second", token) and c.get("text") == b"first"
    assert c.touch("text", 100) and c.delete("text") and c.get("text") is None
    values = {f"key{n}": real[n : n + n * 7] for n in range(1, 1000)}
    assert not c.set_multi(values) and c.get_multi([*values, "absent"]) == values
    assert c.flush_all() and c.get("large") is None


c = Client((host, port), serde=serde.pickle_serde, default_noreply=False, timeout=60)
exercise(c, c.cas)
many = {f"{n:045}": real[n : n + 100] for n in range(60_000)}
c.set_many(many, noreply=True)
assert c.get_many(many) == many
assert c.stats()[b"curr_items"] == len(many)

for binary in (False, True):
    c = pylibmc.Client([f"{host}:{port}"], binary=binary, behaviors={"cas": True, "tcp_nodelay": True})
    exercise(c, c.cas)
    assert int(c.get_stats()[0][1]["get_hits"]) > 0

# Django asks for an item to be gone at once with a time of -1, which pylibmc sends without its sign.
c = pylibmc.Client([f"{host}:{port}"])
assert c.set("page", b"old") and c.set("page", b"new", time=-1) and c.get("page") is None
print("done")
