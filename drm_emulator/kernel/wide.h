// Running hot loops on four doubles at once, where the processor can. Each entry's sums keep their order, so the
// results are the same to the last bit.
#pragma once

using TwoLanes = double __attribute__((vector_size(16)));  // every 64-bit processor has these

// MinGW does not align its stack for wider vectors.
#if defined(__x86_64__) && !defined(_WIN32)
#include <cpuid.h>

using FourLanes = double __attribute__((vector_size(32)));

inline bool has_avx() {
  unsigned a, b, c, d;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_AVX) || !(c & bit_OSXSAVE)) return false;
  __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
  return (a & 6) == 6;  // the system saves these registers
}

template <class Work>
__attribute__((target("avx"), flatten)) void with_avx(Work& work) {
  work(static_cast<FourLanes*>(nullptr));
}
#endif

// Calls `work` with a null pointer to the widest type of lanes.
template <class Work>
void at_full_width(Work work) {
#if defined(__x86_64__) && !defined(_WIN32)
  static const bool wide = has_avx();
  if (wide) return with_avx(work);
#endif
  work(static_cast<TwoLanes*>(nullptr));
}
