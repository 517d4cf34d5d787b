// Numbering the entries of a sparse table, which are known by their places in the dense one.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <vector>

#include "circuits/tuning.hpp"

namespace unitselect {

// An entry's index in the dense table, which may be far too large to hold.
using EntryKey = uint64_t;

constexpr double kMaxEntryKey = 0x1p62;
constexpr uint32_t kUnnumbered = UINT32_MAX;

// Numbers keys from 0 as they are first met, through a plain array if that is small and otherwise by hashing.
class KeyNumbering {
 public:
  // The keys are below `key_range`, and about `lookups` of them will be asked for.
  KeyNumbering(double key_range, double lookups)
      : hashed_(key_range > max_direct_slots(lookups)),
        slots_(hashed_ ? kInitialHashSlots : size_t(key_range), kUnnumbered) {}

  // The key's number, or kUnnumbered.
  uint32_t find(EntryKey key) { return slot(key); }

  uint32_t find_or_add(EntryKey key) {
    uint32_t& number = slot(key);
    if (number != kUnnumbered) return number;
    number = uint32_t(keys.size());
    keys.push_back(key);
    if (hashed_ && 2 * keys.size() > slots_.size()) {
      slots_.assign(4 * slots_.size(), kUnnumbered);
      for (uint32_t i = 0; i < keys.size(); ++i) slot(keys[i]) = i;
    }
    return uint32_t(keys.size() - 1);
  }

  std::vector<EntryKey> keys;  // The key of each number.

 private:
  static constexpr size_t kInitialHashSlots = 1024;

  static double max_direct_slots(double lookups) {
    using namespace circuits::tuning;
    return std::clamp(kDirectSlotsPerLookup * lookups, kMinDirectSlots, kMaxDirectSlots);
  }

  // Fibonacci hashing with linear probing.
  uint32_t& slot(EntryKey key) {
    if (!hashed_) return slots_[key];
    size_t index = (key * 0x9e3779b97f4a7c15u) >> (64 - std::countr_zero(slots_.size()));
    while (slots_[index] != kUnnumbered && keys[slots_[index]] != key) {
      index = (index + 1) & (slots_.size() - 1);
    }
    return slots_[index];
  }

  const bool hashed_;
  std::vector<uint32_t> slots_;
};

}  // namespace unitselect
