// What depends on the compiler or the operating system: vector instructions, inlining and huge pages.
#pragma once

#include <cstdint>
#include <cstdlib>

#if defined(__linux__)
#include <sys/mman.h>
#endif

// A function with UNITSELECT_WIDE_VECTORS is compiled for several instruction sets. The widest that the
// processor has is chosen when the module loads, so the build stays portable.
//
// Such a function must not allocate or check a limit. GCC takes a call to it as one that cannot throw, so an
// exception would end the process.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__SANITIZE_THREAD__) && \
    !defined(UNITSELECT_NO_WIDE_VECTORS) && (!defined(__clang__) || __clang_major__ >= 14)
#define UNITSELECT_WIDE_VECTORS __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define UNITSELECT_WIDE_VECTORS
#endif

// Forced inlining, by which a helper is compiled for the instruction set of its caller.
#if defined(__GNUC__)
#define UNITSELECT_INLINE inline __attribute__((always_inline))
#else
#define UNITSELECT_INLINE inline
#endif

namespace unitselect {

// Asks for huge pages under a block that is about to be filled. Faulting in small pages takes longer than
// filling them.
inline void request_huge_pages([[maybe_unused]] const void* block, [[maybe_unused]] size_t bytes) {
#if defined(MADV_HUGEPAGE)
  constexpr uintptr_t kHugePageBytes = 1 << 21;
  if (bytes < 2 * kHugePageBytes) return;
  auto round_down = [](uintptr_t value) { return value & ~(kHugePageBytes - 1); };
  const uintptr_t start = round_down(reinterpret_cast<uintptr_t>(block) + kHugePageBytes - 1);
  madvise(reinterpret_cast<void*>(start), round_down(bytes - kHugePageBytes), MADV_HUGEPAGE);
#endif
}

// Reserves room for `count` items that are about to be written, on huge pages if there are enough of them.
template <class Vector>
void reserve_to_fill(Vector& vector, size_t count) {
  vector.reserve(count);
  request_huge_pages(vector.data(), count * sizeof(vector[0]));
}

}  // namespace unitselect
