"""Tracks as people and simulators write them."""

import gzip

import numpy as np
import pytest

import drm_emulator as drm

FRAMES = {"motion.frames": 2, "motion.frame_s": 1}
# Two walkers for two seconds: (device, time, x, y).
WALKERS = [[0, 0, 50, 20], [0, 2, 53, 20], [1, 0, 110, 30], [1, 2, 110, 26]]
FCD = """<?xml version="1.0" encoding="UTF-8"?>
<fcd-export>
  <timestep time="10.00"><person id="a" x="50.00" y="20.00" speed="0"/><person id="b" x="110" y="30"/></timestep>
  <timestep time="12.00">
    <person id="a" x="53.00" y="20.00"/>
    <person id="b" x="110" y="26"/>
  </timestep>
</fcd-export>
"""
NS2 = """# a comment
$node_(0) set X_ 50.0
$node_(0) set Y_ 20.0
$node_(0) set Z_ 0.0
$node_(1) set X_ 110.0
$node_(1) set Y_ 30.0
$god_ set-dist 0 1 2
$ns_ at 0.0 "$node_(0) setdest 53.0 20.0 1.5"
$ns_ at 0.0 "$node_(1) setdest 110.0 0.0 2.0"
$ns_ at 2.0 "$node_(1) setdest 110.0 0.0 0.0"
"""


def table(head, times=("0", "2"), ids=("0", "1"), joint=","):
    rows = [joint.join([times[t // 2], ids[who], str(x), str(y)]) for who, t, x, y in WALKERS]
    return "\n".join([head, *rows])


@pytest.fixture
def load(tmp_path):
    def loaded(text, name="t.csv", keys=None, nodes="kind,x_m,y_m\nbs,0,0\nuav,200,0\n", devices=None):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        tables = f'tables.tracks = "{name}"\n'
        for key, content in (("nodes", nodes), ("devices", devices)):
            if content:
                (tmp_path / f"{key}.csv").write_text(content)
                tables += f'tables.{key} = "{key}.csv"\n'
        (tmp_path / "s.toml").write_text(tables)
        return drm.load(tmp_path / "s.toml", overrides=FRAMES | (keys or {}))

    return loaded


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("t.csv", table("time_s,id,x_m,y_m")),
        ("t.csv", table("Time (ms);UE;X;Y", ("500", "2500"), ("ue2", "ue10"), ";")),
        ("t.csv", table("time,id,x,y", ("2024-05-01T23:59:59Z", "2024-05-02T02:00:01+02:00"), ("1.0", "2.0"))),
        ("t.csv", table("Date,Device ID,x,y", ("5/1/2024 11:59:59 PM", "5/2/2024 12:00:01 AM"))),
        ("t.csv", table("datetime;name;x;y", ("01.05.2024 23:59:59", "02.05.2024 00:00:01"), joint=";")),
        ("t.csv", table("timestamp,id,x,y", ("1714557600000", "1714557602000"))),
        ("t.csv", table("t,id,x,y", ("10:00:00", "10:00:02")) + "\n10:00:02,1,110,26"),
        ("t.txt", table("time id x y", joint=" ")),
        ("fcd.xml", FCD),
        ("fcd.xml.gz", gzip.compress(FCD.encode(), mtime=0)),
        ("moves.tcl", NS2),
    ],
    ids=range(11),
)
def test_every_form_gives_the_same_walkers(load, name, text):
    net = load(text, name)
    np.testing.assert_allclose(net.extras["tracks"][:, :4], WALKERS, atol=1e-6)
    assert net.device_xy_m.tolist() == [[50, 20], [110, 30]]


def test_degrees_are_projected_with_the_nodes(load):
    text = "time,id,lat,lon\n0,0,48.001,11\n10,0,48.002,11\n"
    net = load(text, nodes="kind,lat,lon\nbs,48,11\n")
    np.testing.assert_allclose(net.extras["tracks"][:, 2:4], [[0, 111.2], [0, 222.4]], atol=0.1)


def test_ids_are_found_in_the_device_table_and_a_uav_follows_its_track(load):
    text = "time,id,x,y,z\n0,Bob,1,2,\n2,Bob,3,2,\n0,ec1,150,0,100\n2,ec1,170,0,110\n"
    net = load(text, devices="name,x_m,y_m\nalice,30,30\nbob,9,9\n")
    positions = drm.run(net, overrides=FRAMES | {"flight.policy": "follow"}).positions
    assert positions.device_xy_m[1].tolist() == [[30, 30], [2, 2]]
    assert (positions.node_xy_m[1, 1].tolist(), positions.node_altitude_m[1, 1]) == ([160, 0], 105)


def test_without_a_node_table_the_nodes_are_the_drawn_ones(load):
    np.testing.assert_array_equal(load(table("t,id,x,y"), nodes=None).node_xy_m, drm.load().node_xy_m)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (table("t,id,x,y", ids=("0", "2")), "line 4: the ids go from 0 to 2"),
        (table("t,id,x,y", ("0", "0.001"), joint=","), "line 3: 0 gets here at 3,000 m/s"),
        (table("t,id,x,y", ("0", "1.5")), "line 3: the track of 0 ends after 1.5 s.*--frames 1"),
        (table("t,id,x,y", ("1", "1")), "line 3: 0 is elsewhere at the same time in line 2"),
        (table("t,id,x,y", ids=("0", "")), "line 4: id is empty"),
        (table("t,id,x,y", ("0", "soon")), "line 3: time_s is 'soon'"),
        ("t,id,x\n0,0,1\n", "line 1: no column y_m"),
        ("t,id,x,y\n0,0,1,1\n0,ec1,0,0\n2,ec1,90,0\n", "line 4: ec1 gets here at 45 m/s.*flight.max_speed_m_per_s"),
        ("t,id,x,y,z\n0,0,1,1,\n0,ec1,0,0,900\n", "line 3: ec1 is at 900 m.*flight.max_altitude_m"),
        ("t,id,x,y\n0,0,1,1\n0,ec2,0,0\n", "line 3: ec2 is no further UAV"),
        (FCD[:-30], "line 6: not whole XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "line 1: it defines entities"),
        (NS2.replace("$node_(1) set Y_ 30.0", ""), "line 5: node 1 has no start"),
    ],
    ids=range(13),
)
def test_a_bad_track_is_refused_by_file_and_line(load, text, said):
    with pytest.raises(drm.InputError, match=f"t.csv, {said}"):
        load(text)
