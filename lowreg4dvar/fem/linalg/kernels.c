/* Sparse products and triangular solves, on one vector or on LANES interleaved ones.

   PETSc and MUMPS take a block column by column, or nearly so, and wait for memory. Here entry i of all
   vectors lies side by side, so each number of the matrix is loaded once and meets whole SIMD registers. */

#include <stdint.h>
#include <string.h>

#define LANES 16
#define PANEL 4
#define AHEAD 96 /* rows of a panel that are fetched early */
#define SOON 12  /* the same for rows of a vector, which come in no order */
#define INLINE static inline __attribute__((always_inline))
#define EACH(k, count) for (int k = 0; k < (count); k++)
#define EACH_LANE(k, count) _Pragma("omp simd") EACH(k, count)

/* The response to a Dirac mass decays into subnormal numbers, which are many times slower. */
#ifdef __SSE2__
#include <xmmintrin.h>
#define FLUSHED(work) { unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040); work; _mm_setcsr(mode); }
#else
#define FLUSHED(work) { work; }
#endif

/* A unit lower triangle, in panels of PANEL columns. A panel has PANEL values for each row in which any
   of its columns has one, and its first rows are its diagonal block. */
typedef struct {
    int64_t *starts;
    int32_t *rows;
    double (*values)[PANEL];
} Triangle;

/* From compressed columns. Fills `starts`, and the rest too once that is allocated, with zeros.
   `place` is work space for each row, and comes filled with -1. */
void pack(Triangle *t, int64_t size, const int32_t *offsets, const int32_t *rows, const double *values,
          int64_t *place) {
    int64_t next = 0;
    for (int64_t first = 0; first < size; first += PANEL) {
        int64_t start = next;
        EACH(j, PANEL) place[first + j] = next++;
        for (int j = 0; j < PANEL && first + j < size; j++)
            for (int32_t entry = offsets[first + j]; entry < offsets[first + j + 1]; entry++) {
                int32_t row = rows[entry];
                if (place[row] < start) place[row] = next++;
                if (t->rows) t->rows[place[row]] = row, t->values[place[row]][j] = values[entry];
            }
        t->starts[first / PANEL + 1] = next;
    }
}

INLINE void forward_lanes(const Triangle *t, int64_t panels, double *restrict x) {
    for (int64_t p = 0; p < panels; p++) {
        double own[PANEL][LANES], *head = x + p * PANEL * LANES;
        const int64_t start = t->starts[p], end = t->starts[p + 1];
        EACH(i, PANEL) {
            EACH_LANE(k, LANES) own[i][k] = head[i * LANES + k];
            EACH(j, i) EACH_LANE(k, LANES) own[i][k] -= t->values[start + i][j] * own[j][k];
            EACH_LANE(k, LANES) head[i * LANES + k] = own[i][k];
        }
        for (int64_t r = start + PANEL; r < end; r++) {
            const double a = t->values[r][0], b = t->values[r][1], c = t->values[r][2], d = t->values[r][3];
            double *row = x + (int64_t)t->rows[r] * LANES;
            __builtin_prefetch(t->values + r + AHEAD);
            EACH_LANE(k, LANES) row[k] -= a * own[0][k] + b * own[1][k] + c * own[2][k] + d * own[3][k];
        }
    }
}

INLINE void backward_lanes(const Triangle *t, int64_t panels, const double *scale, double *restrict x) {
    for (int64_t p = panels - 1; p >= 0; p--) {
        double sum[PANEL * LANES] = {0}, *head = x + p * PANEL * LANES;
        const int64_t start = t->starts[p];
        for (int64_t r = t->starts[p + 1] - 1; r >= start + PANEL; r--) {
            const double *row = x + (int64_t)t->rows[r] * LANES;
            __builtin_prefetch(t->values + r - AHEAD);
            EACH(j, PANEL) EACH_LANE(k, LANES) sum[j * LANES + k] += t->values[r][j] * row[k];
        }
        for (int i = PANEL - 1; i >= 0; i--) {
            double *row = head + i * LANES;
            EACH_LANE(k, LANES) row[k] = scale[p * PANEL + i] * row[k] - sum[i * LANES + k];
            EACH(j, i) EACH_LANE(k, LANES) sum[j * LANES + k] += t->values[start + i][j] * row[k];
        }
    }
}

/* With one vector, a SIMD register holds a row of the panel. Four rows go at once, so that no addition
   waits for the one before. */
typedef double Row __attribute__((vector_size(PANEL * sizeof(double)), aligned(sizeof(double)), may_alias));

INLINE Row row_sums(Row a, Row b, Row c, Row d) {
    const Row ab = (Row){a[0], b[0], a[2], b[2]} + (Row){a[1], b[1], a[3], b[3]};
    const Row cd = (Row){c[0], d[0], c[2], d[2]} + (Row){c[1], d[1], c[3], d[3]};
    return (Row){ab[0], ab[1], cd[2], cd[3]} + (Row){ab[2], ab[3], cd[0], cd[1]};
}

INLINE void forward_single(const Triangle *t, int64_t panels, double *restrict x) {
    const Row *values = (const Row *)t->values;
    const int32_t *rows = t->rows;
    for (int64_t p = 0; p < panels; p++) {
        const int64_t start = t->starts[p], end = t->starts[p + 1];
        double head[PANEL];
        EACH(i, PANEL) {
            head[i] = x[p * PANEL + i];
            EACH(j, i) head[i] -= values[start + i][j] * head[j];
            x[p * PANEL + i] = head[i];
        }
        const Row own = {head[0], head[1], head[2], head[3]};
        int64_t r = start + PANEL;
        for (; r + 3 < end; r += 4) {
            __builtin_prefetch(values + r + AHEAD), __builtin_prefetch(values + r + AHEAD + 2);
            const Row sums = row_sums(values[r] * own, values[r + 1] * own, values[r + 2] * own, values[r + 3] * own);
            EACH(i, 4) x[rows[r + i]] -= sums[i];
        }
        for (; r < end; r++) {
            const Row products = values[r] * own;
            x[rows[r]] -= (products[0] + products[1]) + (products[2] + products[3]);
        }
    }
}

INLINE void backward_single(const Triangle *t, int64_t panels, const double *scale, double *restrict x) {
    const Row *values = (const Row *)t->values;
    const int32_t *rows = t->rows;
    for (int64_t p = panels - 1; p >= 0; p--) {
        const int64_t start = t->starts[p];
        int64_t r = t->starts[p + 1] - 1;
        Row sums[4] = {{0}};
        for (; r >= start + PANEL + 3; r -= 4) {
            __builtin_prefetch(values + r - AHEAD), __builtin_prefetch(values + r - AHEAD - 2);
            EACH(i, 4) sums[i] += values[r - i] * x[rows[r - i]];
        }
        for (; r >= start + PANEL; r--) sums[0] += values[r] * x[rows[r]];
        Row own = ((const Row *)scale)[p] * ((Row *)x)[p] - ((sums[0] + sums[1]) + (sums[2] + sums[3]));
        double head[PANEL] = {own[0], own[1], own[2], own[3]};
        for (int i = PANEL - 1; i >= 0; i--) {
            x[p * PANEL + i] = head[i];
            EACH(j, i) head[j] -= values[start + i][j] * head[i];
        }
    }
}

/* Up to LANES vectors in any layout: entry i of vector k is at data[i * along + k * across]. */
typedef struct {
    double *data;
    int64_t count, along, across;
} Block;

INLINE void touch(const double *row, const int width) {
    for (int k = 0; k <= width; k += 8) __builtin_prefetch(row + k);
}

INLINE void load(const Block *from, const int32_t *order, int64_t size, double *restrict x, const int width) {
    const int whole = from->count == width && (width == 1 || from->across == 1);
    for (int64_t i = 0; i < size; i++) {
        const double *row = from->data + (order ? order[i] : i) * from->along;
        if (width > 1 && order && i + SOON < size) touch(from->data + order[i + SOON] * from->along, width);
        if (whole) memcpy(x + i * width, row, width * sizeof *x);
        else EACH(k, width) x[i * width + k] = k < from->count ? row[k * from->across] : 0;
    }
}

INLINE void store(const Block *to, int64_t i, const double *restrict values, const int width) {
    double *row = to->data + i * to->along;
    if (to->count == width && (width == 1 || to->across == 1)) memcpy(row, values, width * sizeof *row);
    else EACH(k, to->count) row[k * to->across] = values[k];
}

#define BY_WIDTH(block, work) \
    FLUSHED(if ((block)->count == 1) { const int width = 1; work; } else { const int width = LANES; work; })

/* x = rhs[order] and zeros up to `total`; then the elimination by the first `size` columns. */
void descend(const Triangle *t, const int32_t *order, int64_t size, const Block *rhs, double *x,
             int64_t total) {
    const int64_t panels = (size + PANEL - 1) / PANEL;
    BY_WIDTH(rhs, load(rhs, order, size, x, width);
             memset(x + size * width, 0, (total - size + PANEL) * width * sizeof *x);
             if (width == 1) forward_single(t, panels, x);
             else forward_lanes(t, panels, x))
}

/* The substitution of scale * x by the first `size` rows of the transposed triangle; solution[order] = x. */
void ascend(const Triangle *t, const int32_t *order, int64_t size, const Block *solution, double *x,
            const double *scale) {
    const int64_t panels = (size + PANEL - 1) / PANEL;
    BY_WIDTH(solution, if (width == 1) backward_single(t, panels, scale, x);
             else backward_lanes(t, panels, scale, x);
             for (int64_t i = 0; i < size; i++) {
                 if (width > 1 && i + SOON < size) touch(solution->data + order[i + SOON] * solution->along, width);
                 store(solution, order[i], x + i * width, width);
             })
}

/* The same two for one contiguous vector. Small problems feel the cost of making a Block in Python. */
void descend_single(const Triangle *t, const int32_t *order, int64_t size, double *rhs, double *x,
                    int64_t total) {
    descend(t, order, size, &(Block){rhs, 1, 1, 1}, x, total);
}

void ascend_single(const Triangle *t, const int32_t *order, int64_t size, double *solution, double *x,
                   const double *scale) {
    ascend(t, order, size, &(Block){solution, 1, 1, 1}, x, scale);
}

/* product = A x, for A in compressed rows. */
void multiply_single(int64_t size, const int32_t *offsets, const int32_t *indices, const double *values,
                     const double *restrict x, double *restrict product) {
    FLUSHED(for (int64_t i = 0; i < size; i++) {
        double even = 0;
        double odd = 0;
        int32_t entry = offsets[i];
        for (; entry + 1 < offsets[i + 1]; entry += 2) {
            even += values[entry] * x[indices[entry]];
            odd += values[entry + 1] * x[indices[entry + 1]];
        }
        if (entry < offsets[i + 1]) even += values[entry] * x[indices[entry]];
        product[i] = even + odd;
    })
}

/* product = A vectors, for A in compressed rows. `x` is work space for vectors that are not interleaved. */
void multiply(int64_t size, int64_t columns, const int32_t *offsets, const int32_t *indices,
              const double *values, const Block *vectors, const Block *product, double *x) {
    int64_t along = LANES;
    if (vectors->count == LANES && vectors->across == 1) x = vectors->data, along = vectors->along;
    else load(vectors, 0, columns, x, LANES);
    const int whole = product->count == LANES && product->across == 1;
    FLUSHED(for (int64_t i = 0; i < size; i++) {
        Row sums[LANES / PANEL] = {{0}};
        for (int32_t entry = offsets[i]; entry < offsets[i + 1]; entry++)
            EACH(k, LANES / PANEL) sums[k] += values[entry] * ((const Row *)(x + indices[entry] * along))[k];
        if (whole) EACH(k, LANES / PANEL) ((Row *)(product->data + i * product->along))[k] = sums[k];
        else EACH(k, product->count) product->data[i * product->along + k * product->across] = sums[k / PANEL][k % PANEL];
    })
}

/* The pattern that elimination fills, whatever cancels, from a lower triangle in compressed rows. Row i
   holds the paths from its entries up the elimination tree (Liu 1990). `next` is where each column's next
   row goes, so without `rows` it counts them. `parent` and `visited` are work space for each row. */
void fill(int64_t size, const int32_t *offsets, const int32_t *columns, int32_t *next, int32_t *rows,
          int32_t *parent, int32_t *visited) {
    for (int32_t i = 0; i < size; i++) {
        parent[i] = -1;
        visited[i] = i;
        if (rows) rows[next[i]] = i;
        next[i]++;
        for (int32_t entry = offsets[i]; entry < offsets[i + 1]; entry++)
            for (int32_t j = columns[entry]; visited[j] != i; j = parent[j]) {
                if (parent[j] < 0) parent[j] = i;
                visited[j] = i;
                if (rows) rows[next[j]] = i;
                next[j]++;
            }
    }
}

/* The entries z of (L D Lᵀ)⁻¹ in the first `size` columns of the pattern from `fill`, given those in the
   later ones (Takahashi, Fagan and Chen 1973). L is in compressed columns of its own, which may leave zeros
   out; z is not zero there, and the recurrence needs it. `own` and `sums` come as zeros. */
void invert(int64_t size, const int32_t *offsets, const int32_t *rows, const int32_t *lower_offsets,
            const int32_t *lower_rows, const double *lower, const double *scale, double *restrict z,
            double *restrict own, double *restrict sums) {
    FLUSHED(for (int64_t j = size - 1; j >= 0; j--) {
        const int32_t first = offsets[j] + 1;
        const int32_t end = offsets[j + 1];
        for (int32_t e = lower_offsets[j]; e < lower_offsets[j + 1]; e++) own[lower_rows[e]] = lower[e];
        own[j] = 0;
        for (int32_t e = first; e < end; e++) sums[rows[e]] = 0;
        for (int32_t e = first; e < end; e++) {
            const int32_t k = rows[e];
            const double multiplier = own[k];
            double dot = z[offsets[k]] * multiplier;
            for (int32_t f = offsets[k] + 1; f < offsets[k + 1] && rows[f] <= rows[end - 1]; f++) {
                sums[rows[f]] += z[f] * multiplier;
                dot += z[f] * own[rows[f]];
            }
            sums[k] += dot;
        }
        z[first - 1] = scale[j];
        for (int32_t e = first; e < end; e++) {
            z[e] = -sums[rows[e]];
            z[first - 1] -= own[rows[e]] * z[e];
            own[rows[e]] = 0;
        }
    })
}
