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
CONVERTED = """timestep_time;person_id;person_x;person_y;vehicle_id;vehicle_x;vehicle_y
9;;;;;;
10;a;50;20;;;
10;;;;a;110;30
12;a;53;20;;;
12;;;;a;110;26
"""
GEO_NODES = "kind,lat,lon\nbs,48,11\nuav,48.001,11\n"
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
        ("t.csv", table("t,id,x,y", ids=("1", "4"))),
        ("t.csv", table("timestamp,id,x,y", ("1714557600000000", "1714557602000000"))),
        ("t.csv", table("timestamp,id,x,y", ("1714557600000000000", "1714557602000000000"))),
        ("t.csv", table("timestamp,id,x,y", ("638501544000000000", "638501544020000000"))),
        ("t.csv", table("time_usec,id,x,y", ("7000000", "9000000"))),
        ("t.csv.gz", gzip.compress(table("t;id;x;y", joint=";").encode(), mtime=0)),
        ("fcd.xml", FCD.replace('10.00">', '23:59:59">').replace("12.00", "1:00:00:01")),
        ("t.csv", table("date,id,x,y", ("13 May 2024 10:00:00", "13 May 2024 10:00:02"))),
        ("t.csv", table("date,id,x,y", ("45425.5", repr(45425.5 + 2 / 86400)))),
        ("fcd.csv", CONVERTED),
        ("fcd.csv", table("time;id;x;y;lane;slope\n-1;;;;;", joint=";")),
        ("t.csv", table("t,id,x,y,z").replace("20\n", "20,1.5\n")),
    ],
    ids=range(23),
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
        (table("t,id,x,y", ("0", "0.001"), joint=","), "line 3: 0 gets here at 3,000 m/s"),
        (table("t,id,x,y", ("0", "1.5")), "line 3: the track of 0 ends after 1.5 s.*--frames 1"),
        (table("t,id,x,y", ("1", "1")), "line 3: 0 is elsewhere at the same time in line 2"),
        (table("t,id,x,y", ids=("0", "")), "line 4: id is empty"),
        (table("t,id,x,y", ("0", "soon")), "line 3: time_s is 'soon'"),
        ("t,id,x,y\n0,Ann,1,1\n2,ann,3,1\n", "line 3: 'ann' is nearly the 'Ann' of line 2"),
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


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        (table("time,id,x,y", ("0", "2000")), "track_time_unit", "ms"),
        (table("time,id,x,y", ("31000000", "33000000")), "track_time_unit", "us"),
        (table("time_s,id,x,z").replace("\n", ",1.7\n").replace("z,1.7", "z,y") + ",1.7", "track_up", "y"),
    ],
    ids=range(3),
)
def test_what_a_file_leaves_open_is_asked_for(load, text, key, value):
    with pytest.raises(drm.InputError, match=f'tables.{key} = .*"{value}"'):
        load(text)
    np.testing.assert_allclose(load(text, keys={f"tables.{key}": value}).extras["tracks"][:, :4], WALKERS)


def test_a_number_that_only_looks_like_a_date_is_not_taken_for_one(load):
    with pytest.raises(drm.InputError, match=r"could span 20 s or 0\.02 s"):
        load("time,x,y\n2000000000,5,5\n2000000020,5,5.02\n")  # ms since a machine's start
    net = load("time_s,x,y\n43200,5,5\n43200.0005,5,5.001\n", keys={"motion.frames": 0})  # noon, and no serial date
    assert net.extras["tracks"][1, 1] == pytest.approx(0.0005)


def northwards(step):
    return "".join(step.format(t=t, lat=48.001 + t * 1e-4) for t in range(3))


STEP = '<timestep time="{t}"><vehicle id="a" x="11" y="{lat}"/></timestep>'
POINT = '<trkpt lat="{lat}" lon="11"><ele>520</ele><time>2025-03-01T08:00:0{t}Z</time></trkpt>'


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.xml", f'<!-- <fcd-output.geo value="1"/> --><fcd-export>{northwards(STEP)}</fcd-export>'),
        ("a.xml", f'<fcd-export><metadata><fcd-output.geo value="true"/></metadata>{northwards(STEP)}</fcd-export>'),
        ("a.csv", "timestep_time;vehicle_id;vehicle_x;vehicle_y\n" + northwards("{t};a;11;{lat}\n")),
        ("a.gpx", f"<gpx><time>2020-01-01T00:00:00Z</time><trk><trkseg>{northwards(POINT)}</trkseg></trk></gpx>"),
        ("a.csv", "time,lat,lon\n" + northwards("{t},{lat},11\n")),
    ],
    ids=range(5),
)
def test_one_mover_in_degrees(load, name, text):
    tracks = load(text, name, nodes=GEO_NODES).extras["tracks"]
    np.testing.assert_allclose(tracks[:, 1:4], [[t, 0, 111.2 + 11.12 * t] for t in range(3)], atol=0.1)


def test_positions_that_stand_still_and_could_be_degrees_are_asked_about(load):
    text = "t,id,x,y\n0,a,11,48.001\n0,b,11,48.002\n"
    with pytest.raises(drm.InputError, match=r"tables\.track_coordinates"):
        load(text, nodes=GEO_NODES)
    net = load(text, nodes=GEO_NODES, keys={"tables.track_coordinates": "degrees"})
    assert net.device_xy_m[:, 1] == pytest.approx([111.2, 222.4], abs=0.1)


@pytest.mark.parametrize(("heading", "ground_m"), [("alt", 480), ("alt_msl", 480), ("alt", 0), ("height", 0)])
def test_a_take_off_is_flown_and_the_seas_level_is_asked_for(load, heading, ground_m):
    text = f"time_s,id,lat,lon,{heading}\n0,0,48.001,11,\n0,ec1,48,11,{ground_m}\n2,ec1,48,11,{ground_m + 8}\n"
    if ground_m:
        with pytest.raises(drm.InputError, match=r"line 3: ec1 is at 480 m.*tables\.track_ground_m"):
            load(text, nodes=GEO_NODES)
    net = load(text, nodes=GEO_NODES, keys={"tables.track_ground_m": ground_m} if ground_m else {})
    assert drm.run(net, overrides=FRAMES).positions.node_altitude_m[:, 1] == pytest.approx([0, 4, 8], abs=0.11)


def test_a_mistyped_id_is_named_and_names_are_never_matched_in_order(load):
    text = table("t,id,x,y", ids=("car_1", "bus"))
    with pytest.raises(drm.InputError, match=r"line 2: car_1 is none.*Did you mean car-1"):
        load(text, devices="name,weight\ncar-1,1\nbus,5\n")
    with pytest.raises(drm.InputError, match="Give that table a column id"):
        load(text, devices="weight\n1\n5\n")


def test_movers_come_and_go_or_are_teleported_and_check_says_what_was_read(load, cli, tmp_path):
    assert len(load("t,id,x,y\n0,1,9,9\n1,1,9,12\n1,7,30,0\n2,7,34,0\n").h) == 2
    said = cli("check", tmp_path / "s.toml", "--frames=2", "--set=motion.frame_s=1")[1]
    assert "2 movers over 2 s, going up to 4 m at up to 4 m/s" in said and "after their last: 1, 7" in said
    assert drm.run(load(FCD.replace('x="53.00"', 'x="900"'), "fcd.xml"), overrides=FRAMES).frames
    assert "teleported" in cli("check", tmp_path / "s.toml", "--frames=2")[1]


def test_devices_far_from_the_nodes_are_told_so(load, cli, tmp_path):
    load("t,x,y\n0,30000,0\n2,30001,0\n")
    assert "29.8 km from the nearest nodes" in cli("check", tmp_path / "s.toml")[1]
