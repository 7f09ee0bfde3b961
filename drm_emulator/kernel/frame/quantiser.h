// The wire's quantised arrays, whose format docs/reference/protocol.md has: a mask of the entries that are not zero, and a code
// of some bits for each of those. wire/packing.py wraps them.
#pragma once
#include <map>

#include "host.h"

namespace frame {

class Quantiser : public Part {
  static constexpr double SPAN_DB = 80, POLAR_SPAN_DB = 100, TURN = 6.283185307179586;

 public:
  explicit Quantiser(Host& host) {
    host.offer<&Quantiser::pack_levels>("pack_levels");
    host.offer<&Quantiser::pack_polar>("pack_polar");
    host.offer<&Quantiser::unpack_levels>("unpack_levels");
    host.offer<&Quantiser::unpack_polar>("unpack_polar");
    host.offer<&Quantiser::top_db>("top_db");
  }

  using Packed = std::pair<Bytes, Bytes>;  // the mask, which is empty if no entry is zero, and the codes

  // Each power's nearest level in dB. One that rounds to below the lowest becomes zero.
  Packed pack_levels(Span powers, Index bits, Index lowest_db) {
    Writer mask, codes;
    for (const double* power = powers.first; power < powers.first + powers.count; power++) {
      require(*power >= 0 && *power < INFINITE, "powers are finite and not negative");
      const double level = *power ? std::rint((10 * std::log10(*power) - lowest_db) * top(bits) / SPAN_DB) : -1;
      mask.put(level >= 0, 1);
      if (level >= 0) codes.put(min(level, top(bits)), bits);
    }
    return packed(mask, codes, bits);
  }

  // The level from which `pack_polar` counts down.
  Index top_db(Span parts) {
    double most = 1e-30;
    for (Index i = 0; i + 1 < parts.count; i += 2) {
      const double power = power_of(Complex{parts.first[i], parts.first[i + 1]});
      require(power < INFINITE, "amplitudes are finite");
      most = max(most, power);
    }
    return std::ceil(10 * std::log10(most));
  }

  // `bits` for each magnitude in dB, and as many for its phase. Nothing is rounded to zero.
  Packed pack_polar(Span parts, Index bits, Index highest_db) {
    Writer mask, codes;
    for (Index i = 0; i + 1 < parts.count; i += 2) {
      const Complex value{parts.first[i], parts.first[i + 1]};
      mask.put(value.re || value.im, 1);
      if (!(value.re || value.im)) continue;
      codes.put(min(top(bits),
                    max(0.0, std::rint((highest_db - 10 * std::log10(power_of(value))) * top(bits) / POLAR_SPAN_DB))),
                bits);
      codes.put(std::llrint(std::atan2(value.im, value.re) / TURN * (top(bits) + 1)) & Index(top(bits)), bits);
    }
    return packed(mask, codes, 2 * bits);
  }

  Numbers unpack_levels(Text mask, Text codes, Index count, Index bits, Index lowest_db) {
    Numbers powers;
    powers.resize(count);
    Reader reader{codes};
    for (Index i : present(mask, codes, count, bits))
      powers[i] = std::pow(10, (lowest_db + reader.take(bits) * SPAN_DB / top(bits)) / 10);
    return powers;
  }

  Numbers unpack_polar(Text mask, Text codes, Index count, Index bits, Index highest_db) {
    Numbers parts;
    parts.resize(2 * count);
    Reader reader{codes};
    const double highest = std::pow(10, highest_db / 20.0);
    const std::vector<Polar>& steps = polar_steps(bits);
    for (Index i : present(mask, codes, count, 2 * bits)) {
      const double magnitude = highest * steps[reader.take(bits)].share;
      const Complex phase = steps[reader.take(bits)].phase;
      parts[2 * i] = magnitude * phase.re, parts[2 * i + 1] = magnitude * phase.im;
    }
    return parts;
  }

 private:
  // Both take the highest bit first.
  struct Writer {
    Bytes bytes;
    Index count = 0;  // of bits

    void put(Index code, Index bits) {
      bytes.resize((count + bits + 7) / 8);
      const std::uint64_t aligned = std::uint64_t(code) << (-(count + bits) & 7);
      for (Index i = length(bytes) - 1, shift = 0; i >= count / 8; i--, shift += 8) bytes[i] |= aligned >> shift;
      count += bits;
    }
  };

  struct Reader {
    Text bytes;
    Index count = 0;

    Index take(Index bits) {
      std::uint64_t window = 0;
      for (Index i = count / 8; i < (count + bits + 7) / 8; i++) window = window << 8 | std::uint8_t(bytes[i]);
      return window >> (-(count += bits) & 7) & ((1 << bits) - 1);
    }
  };

  struct Polar {
    double share;  // of the highest magnitude
    Complex phase;
  };
  std::map<Index, std::vector<Polar>> polar;  // by bits, and by code

  static double top(Index bits) { return (1 << bits) - 1; }

  static Packed packed(const Writer& mask, const Writer& codes, Index bits) {
    return {codes.count == mask.count * bits ? Bytes() : mask.bytes, codes.bytes};
  }

  static Indices present(Text mask, Text codes, Index count, Index bits) {
    require(mask.empty() || length(mask) == (count + 7) / 8, "an array's mask does not fit its shape");
    Indices entries;
    Reader reader{mask};
    for (Index i = 0; i < count; i++)
      if (mask.empty() || reader.take(1)) entries.push_back(i);
    require(length(codes) == (length(entries) * bits + 7) / 8, "an array's levels do not fit its shape");
    return entries;
  }

  const std::vector<Polar>& polar_steps(Index bits) {
    std::vector<Polar>& steps = polar[bits];
    for (Index code = length(steps); code <= top(bits); code++) {
      const double angle = TURN * code / (top(bits) + 1);
      steps.push_back({std::pow(10, -code * POLAR_SPAN_DB / top(bits) / 20), {std::cos(angle), std::sin(angle)}});
    }
    return steps;
  }
};

}  // namespace frame
