from hypothesis import given, settings
from hypothesis import strategies as st

from drm_emulator.delivery import shelf
from drm_emulator.records.message_log import LogReader


@settings(max_examples=30)
@given(share=st.floats(0, 1))
def test_a_log_cut_anywhere_reads_up_to_the_last_whole_message(share, tiny_run, tmp_path_factory):
    path = tiny_run[0] / "messages.msgpack"
    with LogReader(path) as log:
        header_bytes = log.size_bytes
        whole = [(entry, log.size_bytes) for entry in log]
    data = path.read_bytes()
    size = header_bytes + int(share * (len(data) - header_bytes))
    cut = tmp_path_factory.mktemp("cut") / "log"
    cut.write_bytes(data[:size])
    with LogReader(cut) as log:
        first = list(log)
        assert first == [entry for entry, end in whole if end <= size]
        with cut.open("ab") as file:  # as a live run would
            file.write(data[size:])
        assert first + list(log) == [entry for entry, _ in whole]


def test_answered_orders_come_back_from_the_disk_up_to_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(shelf, "MOST_BYTES", 2 * shelf.IN_MEMORY_BYTES)
    kept, orders = shelf.Shelf(tmp_path), [bytes([number]) * 100_000 for number in range(100)]
    places = []
    for order in orders:
        places.append(kept.put(order))
        assert kept.get(places[0]) == orders[0]
    count = places.index(shelf.GONE)
    assert [kept.get(place) for place in places[:count]] == orders[:count] and count == 84
