// The three delays of (21) as queues on a live run's clock: a packet is rendered, crosses the fronthaul, and is sent.
// Each stage takes its packets in the order in which they came, and drops one at its deadline.
#pragma once
#include <deque>
#include <unordered_map>

#include "host.h"

namespace frame {

constexpr double NEVER = INFINITE;

// Processors or links. Each works on one packet after the other, at a speed that is constant within a frame.
class Servers {
 public:
  struct Job {
    Index packet;
    double ready_s, due_s, work;
  };
  using Done = std::pair<double, Index>;  // a time and a packet

  explicit Servers(Index count) : jobs(count) {}
  void add(Index server, const Job& job) { jobs[server].push_back(job); }
  bool idle(Index server) const { return jobs[server].empty(); }

  // What it has yet to do for a packet.
  double work_left(Index server, Index packet) const {
    for (const Job& job : jobs[server])
      if (job.packet == packet) return job.work;
    return 0;
  }

  // The packets that are done within this time, the earliest first.
  Vector<Done> finished(double start_s, double end_s, const Array<double>& speed_per_s) {
    Vector<Done> done;
    for (Index server = 0; server < length(jobs); server++) {
      double now_s = start_s;
      for (const double speed = speed_per_s[server]; !idle(server); jobs[server].pop_front()) {
        Job& job = jobs[server].front();
        now_s = max(now_s, job.ready_s);
        if (const double until_s = min(end_s, job.due_s); now_s <= until_s && fits(job, speed, until_s - now_s)) {
          done.emplace_back(now_s += job.work ? job.work / speed : 0, job.packet);
        } else if (job.due_s > end_s) {
          job.work -= now_s < end_s ? speed * (end_s - now_s) : 0;
          break;
        } else {
          now_s = max(now_s, job.due_s);
        }
      }
    }
    std::stable_sort(done.begin(), done.end(), [](const Done& a, const Done& b) { return a.first < b.first; });
    return done;
  }

 private:
  std::vector<std::deque<Job>> jobs;

  static bool fits(const Job& job, double speed, double time_s) {
    return speed == INFINITE || job.work <= speed * time_s;
  }
};

// The queues of one role's devices. A packet is a video frame; each of its bits is waiting, in flight or received.
class Queues : public Part {
  Host& host;
  const Index devices = host.count("devices"), packets = host.count("packets");
  const Array<double> cycles = host.given("cycles", devices);
  const Array<Index> processor = host.given<Index>("processor", devices);  // that renders its packets

  // By packet, in the order of their arrival.
  const Array<Index> device_of = host.given<Index>("device", packets), number = host.given<Index>("number", packets);
  const Array<double> arrival_s = host.given("arrival_s", packets), due_s = host.given("due_s", packets);
  const Array<double> waiting_bits = host.shared("waiting_bits", packets);
  const Array<double> delivered_s = host.shared("delivered_s", packets);

 public:
  const Index processors = host.count("processors"), links = host.count("links");
  const Array<double> cpu_hz = host.shared("cpu_hz", processors), link_bps = host.shared("link_bps", links);
  const Array<bool> crosses = host.shared<bool>("crosses", devices, links);  // the fronthaul, as `route` is told it

  // By device: what waits for the air, the time until its nearest deadline, and the least steady rate that meets all.
  const Array<double> backlog_bits = host.shared("backlog_bits", devices);
  const Array<double> time_left_s = host.shared("time_left_s", devices);
  const Array<double> needed_bps = host.shared("needed_bps", devices);
  // Its packets so far. A miss counts once its deadline has passed.
  const Array<double> on_time = host.shared("on_time", devices), missed = host.shared("missed", devices);
  const Array<double> missed_in_a_row = host.shared("missed_in_a_row", devices);
  const Array<Index> next_number = host.shared<Index>("next_number", devices);  // the first that has yet to arrive

  explicit Queues(Host& host) : host(host) {
    delivered_s.fill(NEVER);
    host.offer<&Queues::route>("route");
    host.offer<&Queues::advance>("advance");
    host.offer<&Queues::measure>("measure");
    host.offer<&Queues::block>("block");
    host.offer<&Queues::stream>("stream");
    host.offer<&Queues::piece_bits>("piece_bits");
    host.offer<&Queues::settle>("settle");
    host.offer<&Queues::closed>("closed");
    host.offer<&Queues::under_way>("under_way");
    host.offer<&Queues::resume>("resume");
  }

  bool rests(Index processor) const { return rendering.idle(processor); }

  // A device's packets take the links of `crosses` from now on. Those that wait are sent over the new links too.
  void route(Index device, double now_s) {
    for (Index packet : radio[device]) send_to_nodes(packet, now_s);
  }

  // Arrivals, rendering and the fronthaul, through one frame.
  void advance(double start_s, double end_s) {
    for (; arrived < packets && arrival_s[arrived] < end_s; arrived++) {
      const Index device = device_of[arrived];
      open.emplace_back(), next_number[device] = number[arrived] + 1;
      rendering.add(processor[device], {arrived, arrival_s[arrived], due_s[arrived], cycles[device]});
    }
    for (const auto& [time_s, packet] : rendering.finished(start_s, end_s, cpu_hz)) {
      Progress& progress = of(packet);
      progress.rendered_s = time_s;
      radio[device_of[packet]].push_back(packet);
      send_to_nodes(packet, time_s);
      if (!progress.crossings) progress.crossed_s = progress.ready_s = time_s;
      if (!waiting_bits[packet]) deliver(packet, time_s);
    }
    for (const auto& [time_s, packet] : fronthaul.finished(start_s, end_s, link_bps)) {
      Progress& progress = of(packet);
      if (!--progress.crossings) progress.crossed_s = min(progress.crossed_s, time_s), progress.ready_s = time_s;
    }
  }

  // Sets the demand, of the packets that are ready now and can still be on time if they are received at `soonest_s`.
  void measure(double now_s, double soonest_s) {
    for (Index device = 0; device < devices; device++) {
      double bits = 0, left_s = NEVER, rate_bps = 0;
      for (Index packet : sendable(device, now_s, soonest_s)) {
        const double time_s = max(due_s[packet] - now_s, INSTANT_S);
        bits += waiting_bits[packet], left_s = min(left_s, time_s), rate_bps = max(rate_bps, bits / time_s);
      }
      backlog_bits[device] = bits, time_left_s[device] = left_s, needed_bps[device] = rate_bps;
    }
  }

  // One block of what is ready as the frame starts, which is decoded when it ends. Returns its load's number.
  Index block(Index device, double rate_bps, double start_s, double end_s) {
    std::vector<Piece>& pieces = loads[++last_load];
    double room_bits = rate_bps * (end_s - start_s);
    for (Index packet : sendable(device, start_s, end_s))
      if (room_bits > CRUMB_BITS) room_bits -= pieces.emplace_back(taken(packet, room_bits, end_s)).bits;
    return last_load;
  }

  // Bits flow as in the paper: from the moment that a packet is ready, until it is through or too late.
  Index stream(Index device, double rate_bps, double start_s, double end_s) {
    std::vector<Piece>& pieces = loads[++last_load];
    double now_s = start_s;
    for (Index packet : sendable(device, end_s, start_s)) {
      now_s = max(now_s, of(packet).ready_s);
      if (const double room_bits = rate_bps * (min(end_s, due_s[packet]) - now_s); room_bits > CRUMB_BITS) {
        now_s += min(room_bits, waiting_bits[packet]) / rate_bps;
        pieces.push_back(taken(packet, room_bits, now_s));
      }
    }
    return last_load;
  }

  // Sends a load that failed again, as far as it can still be on time. Returns whether any of it can.
  bool retake(Index load, Index device, double start_s, double end_s) {
    const Indices ready = sendable(device, start_s, end_s);
    std::vector<Piece> again;
    for (const Piece& piece : loads.at(load))
      if (std::count(ready.begin(), ready.end(), piece.packet)) again.push_back(taken(piece.packet, piece.bits, end_s));
    if (again.empty()) return loads.erase(load), false;
    return loads[load] = again, true;
  }

  // What a load carries of one packet, or with −1 of all.
  double piece_bits(Index load, Index packet) {
    double bits = 0;
    for (const Piece& piece : loads.at(load)) bits += packet < 0 || piece.packet == packet ? piece.bits : 0;
    return bits;
  }

  // An ACK, or word that these bits must be sent again. Only a load that is `kept` can be retaken.
  void settle(Index load, bool decoded, bool kept) {
    for (const auto& [packet, bits, end_s] : loads.at(load)) {
      Progress& progress = of(packet);
      progress.loads_in_flight--;
      if (decoded) {
        progress.sent_s = max(progress.sent_s, end_s);
      } else {
        waiting_bits[packet] += bits;
      }
      if (!waiting_bits[packet] && !progress.loads_in_flight) deliver(packet, progress.sent_s);
    }
    if (!kept) loads.erase(load);
  }

  // The oldest packets, as far as they are delivered or dropped by now, with PACKET_COLUMNS of live/messages.py.
  // Each is returned once.
  Numbers closed(double now_s) {
    Numbers rows;
    for (; reported < arrived; reported++) {
      const Progress& progress = of(reported);
      const Index device = device_of[reported];
      if (delivered_s[reported] == NEVER) {
        if (due_s[reported] > now_s || progress.loads_in_flight) break;
        if (now_s < NEVER) missed[device]++, missed_in_a_row[device]++;
      }
      rows.insert(rows.end(), {double(device), double(number[reported]), progress.rendered_s, progress.crossed_s,
                               delivered_s[reported]});
      if (now_s < NEVER) open.pop_front(), first_open++;  // those that the run's end cuts short still count as demand
    }
    return rows;
  }

  // For a handover: a row for each packet that `closed` has not returned, as `UnderWay` in physics/queues.py.
  Numbers under_way() {
    Numbers rows;
    for (Index packet = reported; packet < arrived; packet++) {
      const Progress& progress = of(packet);
      require(!progress.loads_in_flight, "all feedback has come before a handover");
      const Index device = device_of[packet];
      rows.insert(rows.end(), {double(device), double(number[packet]), progress.rendered_s, progress.crossed_s,
                               delivered_s[packet], due_s[packet], progress.sent_s, waiting_bits[packet],
                               rendering.work_left(processor[device], packet)});
      for (Index link = 0; link < links; link++) {
        const bool sent = std::count(progress.routes.begin(), progress.routes.end(), link);
        rows.push_back(sent ? fronthaul.work_left(link, packet) : -1);
      }
    }
    return rows;
  }

  // Takes up such rows, for its first packets.
  void resume(Span rows, double now_s) {
    enum { RENDERED = 2, CROSSED, SENT = 6, CYCLES = 8, LINKS };
    for (const double* row = rows.first; row < rows.first + rows.count; row += LINKS + links, arrived++) {
      require(arrived < packets && row + LINKS + links <= rows.first + rows.count, "the rows are of its own packets");
      const Index device = device_of[arrived];
      Progress& progress = open.emplace_back();
      if (row[RENDERED] == NEVER) {
        rendering.add(processor[device], {arrived, now_s, due_s[arrived], row[CYCLES]});
        continue;
      }
      progress.rendered_s = row[RENDERED], progress.crossed_s = row[CROSSED], progress.sent_s = row[SENT];
      radio[device].push_back(arrived);
      for (Index link = 0; link < links; link++) {
        const double left_bits = row[LINKS + link];
        if (left_bits >= 0) progress.routes.push_back(link);
        if (left_bits > 0) progress.crossings++, fronthaul.add(link, {arrived, now_s, due_s[arrived], left_bits});
      }
      if (!progress.crossings) progress.crossed_s = min(progress.crossed_s, now_s), progress.ready_s = now_s;
    }
  }

 private:
  static constexpr double CRUMB_BITS = 1e-6;  // what rounding leaves of a packet
  static constexpr double INSTANT_S = 1e-12;

  struct Progress {
    double rendered_s = NEVER, crossed_s = NEVER, sent_s = 0;
    double ready_s = NEVER;     // for the air; later than `crossed_s` if it had to follow its device to further nodes
    std::vector<Index> routes;  // the fronthaul links that it has been handed to
    Index crossings = 0;        // of those, how many it has yet to cross
    Index loads_in_flight = 0;
  };

  // The part of a packet that one transmission carries. Its pieces are its load.
  struct Piece {
    Index packet;
    double bits, end_s;
  };

  Servers rendering{processors}, fronthaul{links};
  std::vector<std::deque<Index>> radio{std::size_t(devices)};  // each device's packets, from their rendering on
  Index arrived = 0, reported = 0, first_open = 0, last_load = 0;
  std::deque<Progress> open;  // of the packets from `first_open` up to `arrived`
  Progress forgotten;
  std::unordered_map<Index, std::vector<Piece>> loads;

  // A link may still be busy with a packet that is closed.
  Progress& of(Index packet) { return packet < first_open ? forgotten = {} : open[packet - first_open]; }

  void send_to_nodes(Index packet, double now_s) {
    Progress& progress = of(packet);
    for (Index link = 0; link < links && packet >= first_open; link++) {
      if (!crosses(device_of[packet], link) || std::count(progress.routes.begin(), progress.routes.end(), link))
        continue;
      progress.routes.push_back(link);
      progress.crossings++, progress.ready_s = NEVER;
      fronthaul.add(link, {packet, now_s, due_s[packet], waiting_bits[packet]});
    }
  }

  Indices sendable(Index device, double ready_by_s, double due_after_s) {
    std::deque<Index>& queue = radio[device];
    const auto is_over = [&](Index packet) {
      return packet < first_open || due_s[packet] < due_after_s - INSTANT_S || delivered_s[packet] < NEVER;
    };
    while (!queue.empty() && is_over(queue.front())) queue.pop_front();
    Indices ready;
    for (Index packet : queue) {
      if (of(packet).ready_s > ready_by_s + INSTANT_S) break;
      if (waiting_bits[packet]) ready.push_back(packet);
    }
    return ready;
  }

  Piece taken(Index packet, double room_bits, double end_s) {
    const double bits = waiting_bits[packet] <= room_bits + CRUMB_BITS ? waiting_bits[packet] : room_bits;
    waiting_bits[packet] -= bits;
    of(packet).loads_in_flight++;
    return {packet, bits, end_s};
  }

  void deliver(Index packet, double time_s) {
    delivered_s[packet] = time_s;
    on_time[device_of[packet]]++, missed_in_a_row[device_of[packet]] = 0;
  }
};

}  // namespace frame
