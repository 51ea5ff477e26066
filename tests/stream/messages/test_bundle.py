import json
import math
import random

import numpy as np
import orjson
import pytest

from stream.messages.bundle import Bundle, Entry, each, gather, where

LETTERS = ['"', "\\", ",", "[", "]", "{", "}", "\0", "\n", "%", ":", "a", "日", " "]


def anything(rng, depth=2):
    text = "".join(rng.choices(LETTERS, k=rng.randrange(5)))
    plain = [text, text, None, True, rng.randrange(-(2**62), 2**62), rng.gauss(0, 1) * 10 ** rng.randrange(-30, 30)]
    if not depth:
        return rng.choice(plain)
    inner = [anything(rng, depth - 1) for _ in range(rng.randrange(3))]
    return rng.choice([*plain, inner, {text + str(index): item for index, item in enumerate(inner)}])


@pytest.mark.parametrize("seed", range(30))
def test_columns_give_the_same_json_as_one_message_at_a_time(seed):
    rng, size = random.Random(seed), 1 + seed % 7
    texts, things = [str(anything(rng, 0)) for _ in range(size)], [anything(rng) for _ in range(size)]
    matrix, fixed = np.random.default_rng(seed).normal(size=(size, 3)), anything(rng)
    known = matrix[:, 0] > 0
    form = {
        "kind": "any",
        "symbol": each(np.array(texts, object)),
        "fixed": fixed,
        "inner": {'a "key"\0': [each(things), each(matrix[:, 1])], "flag": each(known)},
        "maybe": where(known, {"row": each(matrix)}),
    }
    expected = [
        {
            "kind": "any",
            "symbol": texts[row],
            "fixed": fixed,
            "inner": {'a "key"\0': [things[row], values[1]], "flag": values[0] > 0},
            "maybe": {"row": values} if values[0] > 0 else None,
        }
        for row, values in enumerate(matrix.tolist())
    ]
    bundle = Bundle(form, size)
    assert [json.loads(body) for body in bundle.bodies] == bundle.messages() == expected
    assert [body for part in bundle.parts(3) for body in part.bodies] == bundle.bodies
    assert [entry.message() for entry in bundle.entries()] == expected
    backwards = gather([Entry(bundle, row) for row in reversed(range(size))], 2)
    assert [message for part in backwards for message in part.messages()] == expected[::-1]


def test_a_number_that_is_not_finite_is_null():
    bundle = Bundle({"kind": "any", "symbol": "A", "value": each(np.array([math.nan, math.inf, 1.0]))}, 3)
    assert [orjson.loads(body)["value"] for body in bundle.bodies] == [None, None, 1.0]


def test_a_column_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="a column of 3 is in a bundle of 2"):
        assert Bundle({"kind": "any", "symbol": "A", "value": each([1, 2, 3])}, 2).bodies
