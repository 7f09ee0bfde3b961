// The parts of a live frame, as compiled.py makes and destroys them.
#include <string>

#include "../export.h"
#include "features.h"
#include "nr.h"
#include "predictor.h"
#include "quantiser.h"
#include "radio.h"
#include "scheduler.h"

using namespace frame;

namespace {

template <class Kind>
Part* made(Host& host) {
  return new Kind(host);
}

const std::map<std::string, Part* (*)(Host&)> KINDS = {
    {"Adaptation", made<Adaptation>}, {"Codes", made<Codes>},
    {"Features", made<Features>},     {"Nr", made<Nr>},
    {"Queues", made<Queues>},         {"Predictor", made<Predictor>},
    {"Radio", made<Radio>},           {"Shannon", made<Shannon>},
    {"Scheduler", made<Scheduler>},   {"Topology", made<Topology>},
    {"Quantiser", made<Quantiser>},
};

}  // namespace

EXPORT void* make_part(const char* kind, const Python* given, Host* host) {
  python = *given;
  return guarded([&] { return KINDS.at(kind)(*host); });
}

EXPORT void destroy_part(Part* part) { delete part; }
