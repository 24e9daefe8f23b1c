"""What the processor that runs this can do."""

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") \
                      && __builtin_cpu_supports("popcnt"))
    #else
    #define HAS_AVX2 0
    #endif
    """
    bint HAS_AVX2


def has_avx2() -> bool:
    """Whether it has all the instructions of the build `avx2`, and the operating system allows them."""
    return HAS_AVX2
