"""The decoders take what the protocol allows, and raise nothing but WireError on the rest."""

import base64
import json
import struct
from datetime import UTC, date, datetime, timedelta

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ems_core.wire import messages as m
from ems_core.wire.codec import MAX_NESTING, WireError, decode, encode, energy_of, pack

SLOT = datetime(2026, 3, 2, 12, tzinfo=UTC)
CALL = {"slot": SLOT, "call": 7, "slot_minutes": 30, "prices": [0.1, -0.2]}
ONE = {"slot": SLOT, "homes": ["a"]}
SAMPLES = [
    m.Market(online=True),
    m.Presence(online=True, homes=["a"]),
    m.ClockCall(**CALL, deadline=SLOT),
    m.ProxyCall(**CALL, deadline=SLOT, breakpoints=[0.1, 0.2]),
    m.Bid(**ONE, call=7, energy_wh=[[1, -2]]),
    m.Bid(**ONE, call=7, energy_wh=struct.pack("<B2i", 4, 1, -2)),
    m.Schedule(**ONE, call=7, energy_wh=[[[2, 1], [1, 1]]]),
    m.Refusal(reason="malformed", detail=""),
    m.Award(**CALL, status="cleared", price=0.1, homes=["a"], points=[None], energy_wh=[1]),
    m.Reading(**ONE, energy_wh=[5]),
    m.Receipt(**ONE),
    m.Statement(**ONE, revision=0, price=0.1, energy_wh=[5], amount_micro=[5], estimated=[False]),
    m.Rebate(day=date(2026, 3, 2), revision=0, homes=["a"], credit_micro=[1]),
    m.Forecast(slot=SLOT, prices=[0.1], capacity_kw=[5.0]),
    m.OutsideReading(slot=SLOT, energy_kwh=1.5),
    m.Claim(gateway="g", trading=False),
]
INSTANTS = ["0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "2026-03-02T12:00:00"]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.sampled_from(INSTANTS),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=8,
)


def survives(payload, kind):
    """Whatever is accepted can be used and passed on."""
    try:
        message = decode(payload, kind)
        if isinstance(message, m.Bid | m.Schedule):
            shape = (2,) if kind is m.Bid else (2, 2)
            assert energy_of(message, *shape).shape == (len(message.homes), *shape)
    except WireError as error:
        encode(m.Refusal(reason=error.reason, detail=error.detail))
        return
    assert decode(encode(message), kind) == message
    for instant in filter(None, (getattr(message, key, None) for key in ("slot", "deadline"))):
        assert instant.astimezone(UTC) + timedelta(days=30) > instant


@pytest.mark.parametrize("message", SAMPLES, ids=lambda message: message.kind)
def test_message_comes_back_the_same_and_unknown_keys_are_ignored(message):
    grown = {**json.loads(encode(message)), "later": {"added": [1]}}
    assert decode(json.dumps(grown).encode(), type(message)) == message


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), st.integers(0, 20), JSON)
@example(SAMPLES[9], 1, INSTANTS[0])
@example(SAMPLES[2], 5, INSTANTS[1])
@example(SAMPLES[6], 4, [[[], []]])
def test_any_value_in_any_field_is_taken_or_refused(message, place, value):
    fields = json.loads(encode(message))
    fields[list(fields)[place % len(fields)]] = value
    survives(json.dumps(fields).encode(), type(message))


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), st.integers(0, 200), st.integers(0, 4), st.binary(max_size=4))
def test_any_damage_to_the_bytes_is_taken_or_refused(message, place, lost, noise):
    payload = encode(message)
    place %= len(payload)
    survives(payload[:place] + noise + payload[place + lost :], type(message))


@pytest.mark.parametrize(
    ("layout", "width", "last"),
    [("<B4h", 2, 32_767), ("<B4h", 2, -32_768), ("<B4i", 4, 32_768), ("<B4i", 4, -32_769)],
)
def test_packed_energy_is_a_width_then_little_endian_values_in_row_order(layout, width, last):
    packed = struct.pack(layout, width, 1, -2, 300, last)
    bid = {"slot": "2026-03-02T12:00:00Z", "call": 1, "homes": ["a", "b"]}
    bid["energy_wh"] = base64.b64encode(packed).decode()
    energy_wh = energy_of(decode(json.dumps(bid).encode(), m.Bid), 2)
    assert energy_wh.tolist() == [[1, -2], [300, last]]
    assert pack(energy_wh) == packed


@pytest.mark.parametrize(
    ("packed", "reason"),
    [
        (b"", "malformed"),
        (b"\1ab", "malformed"),
        (b"\4abcd", "wrong_length"),
        (b"\2a", "wrong_length"),
    ],
)
def test_packed_energy_of_another_width_or_length_is_refused(packed, reason):
    with pytest.raises(WireError) as refusal:
        energy_of(m.Bid(**ONE, call=1, energy_wh=packed), 2)
    assert refusal.value.reason == reason


@pytest.mark.parametrize("wh", [-(2**31), 10_000_001])
def test_packed_energy_has_the_same_bounds_as_a_list(wh):
    with pytest.raises(WireError, match="within"):
        energy_of(m.Bid(**ONE, call=1, energy_wh=struct.pack("<Bi", 4, wh)), 1)


def test_nesting_is_limited_but_brackets_in_text_do_not_count():
    def nested(depth):
        return b'{"online": true, "x": ' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"

    decode(nested(MAX_NESTING), m.Presence)
    decode(json.dumps({"online": True, "x": '\\"' + "[" * 50}).encode(), m.Presence)
    with pytest.raises(WireError, match="nested"):
        decode(nested(MAX_NESTING + 1), m.Presence)


def test_later_version_is_refused():
    with pytest.raises(WireError, match="version"):
        decode(b'{"version": 2, "online": true}', m.Presence)
