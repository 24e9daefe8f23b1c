/* Four numbers that are worked on together, as a vector of GCC and Clang. lanes.pxd describes these functions.

   They take Cython's typed arrays, through the macros at the end. With CHECK_INDICES, an index that is out of range
   ends the program. */

#include <stdio.h>
#include <stdlib.h>

typedef double Lanes __attribute__((vector_size(32)));
typedef double UnalignedLanes __attribute__((vector_size(32), aligned(8)));
typedef long long LaneBits __attribute__((vector_size(32)));
#define INLINE static inline __attribute__((always_inline))
#define USUALLY(condition) __builtin_expect(condition, 1)

/* The processor's own prefetching stops at the end of a page, so streams ask for the next page, or the one before. */
#define PREFETCH(address, direction) __builtin_prefetch((const char *)(address) + 4096 * (direction), 0, 3)

INLINE Py_ssize_t checked(Py_ssize_t index, Py_ssize_t size) {
#ifdef CHECK_INDICES
    if (index < 0 || index >= size) {
        fprintf(stderr, "IndexError: %zd in an array of %zd\n", index, size);
        abort();
    }
#endif
    return index;
}

INLINE Lanes in_every_lane(double x) { return (Lanes){x, x, x, x}; }

INLINE double sum_of_lanes(Lanes x) { return (x[0] + x[2]) + (x[1] + x[3]); }

INLINE Lanes where_positive(Lanes test, Lanes x) { return (Lanes)((LaneBits)(test > 0) & (LaneBits)x); }

INLINE Lanes choose(Lanes test, Lanes x, Lanes otherwise) {
    return (Lanes)((LaneBits)where_positive(test, x) | (~(LaneBits)(test > 0) & (LaneBits)otherwise));
}

INLINE Lanes times_sign(Lanes sign, Lanes x) {
    return (Lanes)((LaneBits)x ^ ((LaneBits)sign & (LaneBits)in_every_lane(-0.0)));
}

INLINE Lanes magnitude(Lanes x) { return (Lanes)((LaneBits)x & ~(LaneBits)in_every_lane(-0.0)); }

INLINE Lanes load_four(const double *values, Py_ssize_t size, Py_ssize_t first) {
    checked(first + 3, size);
    return *(const UnalignedLanes *)(values + checked(first, size));
}

INLINE Lanes stream_four(const double *values, Py_ssize_t size, Py_ssize_t first) {
    PREFETCH(values + first, 1);
    return load_four(values, size, first);
}

INLINE Lanes load_either(const void *values, size_t bytes, Py_ssize_t size, Py_ssize_t first, int direction) {
    const float *single = (const float *)values + checked(first, size);
    checked(first + 3, size);
    if (direction) PREFETCH((const char *)values + bytes * first, direction);
    return bytes == sizeof(float) ? (Lanes){single[0], single[1], single[2], single[3]} : load_four(values, size, first);
}

INLINE void store_four(double *values, Py_ssize_t size, Py_ssize_t first, Lanes x) {
    checked(first + 3, size);
    *(UnalignedLanes *)(values + checked(first, size)) = x;
}

INLINE Lanes load_up_to_four(const double *values, Py_ssize_t size, Py_ssize_t first) {
    if (USUALLY(first + 3 < size)) return stream_four(values, size, first);
    return (Lanes){first < size ? values[first] : 0, first + 1 < size ? values[first + 1] : 0,
                   first + 2 < size ? values[first + 2] : 0, 0};
}

INLINE void store_up_to_four(double *values, Py_ssize_t size, Py_ssize_t first, Lanes x) {
    if (USUALLY(first + 3 < size)) {
        store_four(values, size, first, x);
        return;
    }
    if (first < size) values[first] = x[0];
    if (first + 1 < size) values[first + 1] = x[1];
    if (first + 2 < size) values[first + 2] = x[2];
}

INLINE Lanes count_up_to_four(const int *counts, Py_ssize_t size, Py_ssize_t first) {
    return (Lanes){counts[checked(first, size)], first + 1 < size ? counts[first + 1] : 0,
                   first + 2 < size ? counts[first + 2] : 0, first + 3 < size ? counts[first + 3] : 0};
}

#define ENTRY(lane) values[checked(table[checked(first + (lane) * stride, rows)], size)]

INLINE Lanes gather_four(const double *values, Py_ssize_t size, const int *table, Py_ssize_t rows, Py_ssize_t first,
                         Py_ssize_t stride) {
    PREFETCH(table + first, 1);
    return (Lanes){ENTRY(0), ENTRY(1), ENTRY(2), ENTRY(3)};
}

INLINE void add_four(double *values, Py_ssize_t size, const int *table, Py_ssize_t rows, Py_ssize_t first,
                     Py_ssize_t stride, Lanes x) {
    ENTRY(0) += x[0], ENTRY(1) += x[1], ENTRY(2) += x[2], ENTRY(3) += x[3];
}

INLINE Lanes distance_from(const int *table, Py_ssize_t rows, Py_ssize_t first, double start) {
    checked(first + 3, rows);
    return (Lanes){table[first], table[first + 1], table[first + 2], table[first + 3]} - (start + (Lanes){0, 1, 2, 3});
}

#define NUMBERS(array) (double *)(array).data, (array).shape[0]
#define INDICES(array) (const int *)(array).data, (array).shape[0]
#define LOAD(values, first) load_four(NUMBERS(values), first)
#define STREAM(values, first) stream_four(NUMBERS(values), first)
#define STORE(values, first, x) store_four(NUMBERS(values), first, x)
#define READ(values, first) load_up_to_four(NUMBERS(values), first)
#define READ_COUNTS(counts, first) count_up_to_four(INDICES(counts), first)
#define WRITE(values, first, x) store_up_to_four(NUMBERS(values), first, x)
#define GATHER(values, table, first, stride) gather_four(NUMBERS(values), INDICES(table), first, stride)
#define DISTANCE(table, first, start) distance_from(INDICES(table), first, start)
#define ADD_AT(values, table, first, stride, x) add_four(NUMBERS(values), INDICES(table), first, stride, x)
