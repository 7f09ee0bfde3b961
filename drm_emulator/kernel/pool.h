// Memory for the thousands of short arrays that a call makes, for which the system's allocator is too slow.
#pragma once
#include <cstddef>
#include <new>
#include <utility>
#include <vector>

class Pool {
 public:
  static inline thread_local Pool* current = nullptr;

  Pool() { current = this; }
  Pool(const Pool&) = delete;
  ~Pool() {
    for (void* slab : slabs) ::operator delete(slab);
  }

  void* take(std::size_t bytes) {
    if (bytes > LARGEST_BYTES) return ::operator new(bytes);
    if (Freed*& first = freed[grains(bytes)]) return std::exchange(first, first->next);
    if (grains(bytes) * GRAIN_BYTES > static_cast<std::size_t>(end - next)) {
      void*& slab = slabs.emplace_back();
      next = static_cast<char*>(slab = ::operator new(SLAB_BYTES));
      end = next + SLAB_BYTES;
    }
    return std::exchange(next, next + grains(bytes) * GRAIN_BYTES);
  }

  void give(void* block, std::size_t bytes) {
    if (bytes > LARGEST_BYTES) return ::operator delete(block);
    freed[grains(bytes)] = new (block) Freed{freed[grains(bytes)]};
  }

 private:
  static constexpr std::size_t GRAIN_BYTES = 32, LARGEST_BYTES = 4096, SLAB_BYTES = 65536;
  struct Freed {
    Freed* next;
  };

  static std::size_t grains(std::size_t bytes) { return bytes / GRAIN_BYTES + 1; }

  Freed* freed[LARGEST_BYTES / GRAIN_BYTES + 2] = {};
  char *next = nullptr, *end = nullptr;
  std::vector<void*> slabs;
};

template <class T>
struct Pooled {
  using value_type = T;

  Pooled() = default;
  template <class Other>
  Pooled(const Pooled<Other>&) {}
  T* allocate(std::size_t count) { return static_cast<T*>(Pool::current->take(count * sizeof(T))); }
  void deallocate(T* block, std::size_t count) { Pool::current->give(block, count * sizeof(T)); }
  bool operator==(const Pooled&) const { return true; }
  bool operator!=(const Pooled&) const { return false; }
};

template <class T>
using Vector = std::vector<T, Pooled<T>>;
