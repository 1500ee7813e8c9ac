/* The sine ResNet of resnet.py, fused: a tile of points goes through all the layers in cache.
 *
 * Compiled once for each CHANNELS (value, gradient, Laplacian) and LAPLACIAN (0 or 1).
 * If TIMED is 1, the last entry of the gradient is the derivative in time.
 * A vector holds one quantity at LANES points. Arrays are (units, channels, points), in float64.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
enum { LANES = 8, BLOCK = 4 };
#elif defined(__AVX__)
enum { LANES = 4, BLOCK = CHANNELS > 4 ? 2 : 3 }; /* Twelve sums fit the sixteen registers. */
#else
enum { LANES = 2, BLOCK = 4 };
#endif
enum { TILE = 16, VECTORS = TILE / LANES, ROW = VECTORS * CHANNELS, LAST = CHANNELS - 1 };
#ifndef TIMED
#define TIMED 0
#endif
enum { GRADIENTS = CHANNELS - 1 - LAPLACIAN - TIMED }; /* Those that enter the Laplacian. */
enum { FORWARD, GRADIENT, JACOBIAN_FLOAT, JACOBIAN_DOUBLE };

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
typedef float narrow __attribute__((vector_size(4 * LANES)));
typedef struct { long inputs, width, hidden, outputs; } Net;

#define INLINE static inline __attribute__((always_inline))
#define EACH(k, count) for (long k = 0; k < (count); k++)
#define UNROLLED(k, count) _Pragma("GCC unroll 12") EACH(k, count)

static long rows_of(Net net, long layer) { return layer == net.hidden ? net.outputs : net.width; }
static long columns_of(Net net, long layer) { return layer ? net.width : net.inputs; }

/* x = k pi + r with |r| <= pi / 2, where eleven terms of each Taylor series reach rounding. */
INLINE void sine_cosine(vec x, vec *sine, vec *cosine) {
    const double round = 6755399441055744.0; /* 1.5 * 2^52 leaves k in the lowest bits */
    vec shifted = x * 0.31830988618379067154 + round, k = shifted - round;
    vec r = (x - k * 3.14159265346825122833) - k * 1.21542010130123844986e-10;
    vec square = r * r, s = {0}, c = {0};
    static const double inverse_factorial[] = {
        1., 1., 1 / 2., 1 / 6., 1 / 24., 1 / 120., 1 / 720., 1 / 5040., 1 / 40320., 1 / 362880.,
        1 / 3628800., 1 / 39916800., 1 / 479001600., 1 / 6227020800., 1 / 87178291200.,
        1 / 1307674368000., 1 / 20922789888000., 1 / 355687428096000., 1 / 6402373705728000.,
        1 / 121645100408832000., 1 / 2432902008176640000., 1 / 51090942171709440000.};
    UNROLLED(n, 11) {
        s = inverse_factorial[21 - 2 * n] - s * square;
        c = inverse_factorial[20 - 2 * n] - c * square;
    }
    bits sign = (bits)shifted << 63;
    *sine = (vec)((bits)(s * r) ^ sign);
    *cosine = (vec)((bits)c ^ sign);
}

INLINE void multiply_rows(const long block, const double *matrix, long down, long across,
                          long columns, const vec *in, vec *out) {
    EACH(v, VECTORS) {
        vec sum[BLOCK][CHANNELS];
        UNROLLED(b, block) UNROLLED(c, CHANNELS) sum[b][c] = (vec){0};
        EACH(j, columns) UNROLLED(b, block) UNROLLED(c, CHANNELS)
            sum[b][c] += matrix[b * down + j * across] * in[j * ROW + v * CHANNELS + c];
        UNROLLED(b, block) UNROLLED(c, CHANNELS) out[b * ROW + v * CHANNELS + c] = sum[b][c];
    }
}

/* out = matrix in, where entry (i, j) is matrix[i * down + j * across]. */
static void multiply(const double *matrix, long down, long across, long rows, long columns,
                     const vec *in, vec *out) {
    long i = 0;
    for (; i + BLOCK <= rows; i += BLOCK)
        multiply_rows(BLOCK, matrix + i * down, down, across, columns, in, out + i * ROW);
    for (; i < rows; i++)
        multiply_rows(1, matrix + i * down, down, across, columns, in, out + i * ROW);
}

INLINE void outer_block(const long down, const long across, const vec *delta, const vec *in,
                        long columns, vec *sums) {
    vec sum[BLOCK][4];
    UNROLLED(a, down) UNROLLED(b, across) sum[a][b] = sums[a * columns + b];
    EACH(k, ROW) UNROLLED(a, down) UNROLLED(b, across)
        sum[a][b] += delta[a * ROW + k] * in[b * ROW + k];
    UNROLLED(a, down) UNROLLED(b, across) sums[a * columns + b] = sum[a][b];
}

INLINE void outer_rows(const long down, const vec *delta, const vec *in, long columns, vec *sums) {
    long j = 0;
    for (; j + 4 <= columns; j += 4) outer_block(down, 4, delta, in + j * ROW, columns, sums + j);
    for (; j < columns; j++) outer_block(down, 1, delta, in + j * ROW, columns, sums + j);
}

static void add_gradient(long rows, long columns, const vec *delta, const vec *in, vec *sums) {
    long i = 0;
    for (; i + BLOCK <= rows; i += BLOCK)
        outer_rows(BLOCK, delta + i * ROW, in, columns, sums + i * columns);
    for (; i < rows; i++) outer_rows(1, delta + i * ROW, in, columns, sums + i * columns);
    EACH(k, rows) EACH(v, VECTORS) sums[rows * columns + k] += delta[k * ROW + v * CHANNELS];
}

INLINE void store(const long mode, void *target, long at, vec value, long valid) {
    narrow single = __builtin_convertvector(value, narrow);
    size_t size = mode == JACOBIAN_FLOAT ? sizeof(float) : sizeof(double);
    const void *source = mode == JACOBIAN_FLOAT ? (void *)&single : (void *)&value;
    if (valid >= LANES) memcpy((char *)target + at * size, source, LANES * size);
    else if (valid > 0) memcpy((char *)target + at * size, source, valid * size);
}

INLINE void fill_jacobian(const long mode, long rows, long columns, const vec *delta,
                          const vec *in, void *jacobian, long at, long stride, long valid) {
    EACH(i, rows) {
        EACH(j, columns) UNROLLED(v, VECTORS) {
            vec sum = {0};
            UNROLLED(c, CHANNELS) sum += delta[i * ROW + v * CHANNELS + c] * in[j * ROW + v * CHANNELS + c];
            store(mode, jacobian, at + (i * columns + j) * stride + v * LANES, sum, valid - v * LANES);
        }
        EACH(v, VECTORS) store(mode, jacobian, at + (rows * columns + i) * stride + v * LANES,
                               delta[i * ROW + v * CHANNELS], valid - v * LANES);
    }
}

/* Points past the end are zero, so they add nothing to a gradient. */
static void load(const double *source, long units, long unit_stride, long channel_stride,
                 long valid, vec *tile) {
    EACH(i, units) EACH(v, VECTORS) EACH(c, CHANNELS) {
        vec *to = tile + i * ROW + v * CHANNELS + c;
        const double *from = source + i * unit_stride + c * channel_stride + v * LANES;
        long left = valid - v * LANES;
        if (left >= LANES) memcpy(to, from, sizeof(vec));
        else {
            *to = (vec){0};
            if (left > 0) memcpy(to, from, left * sizeof(double));
        }
    }
}

/* Turns z into the jet of sin z in `out`, and leaves cos z in place of z's value. */
static void activate(long count, vec *z, vec *sines, vec *out) {
    EACH(k, count) sine_cosine(z[k * CHANNELS], sines + k, z + k * CHANNELS);
    for (long k = 0; k < count; k++, z += CHANNELS, out += CHANNELS) {
        vec squares = {0};
        UNROLLED(g, GRADIENTS) squares += z[g + 1] * z[g + 1];
        out[0] = sines[k];
        UNROLLED(c, LAST) out[c + 1] = z[0] * z[c + 1];
        if (LAPLACIAN) out[LAST] -= sines[k] * squares;
    }
}

static void activate_transposed(long count, const vec *z, const vec *sines, const vec *seed,
                                vec *delta) {
    for (long k = 0; k < count; k++, z += CHANNELS, seed += CHANNELS, delta += CHANNELS) {
        vec inner = {0}, squares = {0};
        UNROLLED(c, LAST) inner += seed[c + 1] * z[c + 1];
        UNROLLED(c, CHANNELS) delta[c] = z[0] * seed[c];
        delta[0] -= sines[k] * inner;
        if (LAPLACIAN) {
            UNROLLED(g, GRADIENTS) squares += z[g + 1] * z[g + 1];
            UNROLLED(g, GRADIENTS) delta[g + 1] -= 2 * sines[k] * seed[LAST] * z[g + 1];
            delta[0] -= delta[LAST] * squares;
        }
    }
}

/* One share of the points. Returns 1 if memory ran out. */
static int run(long mode, Net net, long size, const double *weights, const double *features,
               long unit_stride, long channel_stride, const double *seed, long points,
               long start, long stop, void *result, long stride) {
    long slab = (net.width > net.outputs ? net.width : net.outputs) * ROW, layers = net.hidden + 1;
    vec *inputs = aligned_alloc(64, 64 + (((3 * layers + 3) * slab + size) * sizeof(vec) & ~63ul));
    if (!inputs) return 1;
    vec *before = inputs + layers * slab, *sines = before + layers * slab;
    vec *delta = sines + layers * slab, *back = delta + slab, *skipped = back + slab;
    vec *sums = skipped + slab;
    if (mode == GRADIENT) memset(sums, 0, size * sizeof(vec));

    for (long first = start; first < stop; first += TILE) {
        long valid = stop - first, at = 0;
        load(features + first, net.inputs, unit_stride, channel_stride, valid, inputs);
        EACH(layer, layers) {
            long rows = rows_of(net, layer), columns = columns_of(net, layer);
            vec *z = before + layer * slab, *in = inputs + layer * slab;
            multiply(weights + at, columns, 1, rows, columns, in, z);
            EACH(i, rows) EACH(v, VECTORS) z[i * ROW + v * CHANNELS] += weights[at + rows * columns + i];
            at += rows * (columns + 1);
            if (layer == net.hidden) break;
            activate(rows * VECTORS, z, sines + layer * slab, in + slab);
            if (layer % 2) EACH(k, columns_of(net, layer - 1) * ROW) in[slab + k] += in[k - slab];
        }
        if (mode == FORWARD) {
            EACH(i, net.outputs) EACH(c, CHANNELS) EACH(v, VECTORS)
                store(mode, result, (i * CHANNELS + c) * stride + first + v * LANES,
                      before[net.hidden * slab + i * ROW + v * CHANNELS + c], valid - v * LANES);
            continue;
        }
        load(seed + first, net.outputs, CHANNELS * points, points, valid, delta);
        for (long layer = net.hidden;; layer--) {
            long rows = rows_of(net, layer), columns = columns_of(net, layer);
            vec *in = inputs + layer * slab;
            at -= rows * (columns + 1);
            if (mode == GRADIENT) add_gradient(rows, columns, delta, in, sums + at);
            else if (mode == JACOBIAN_FLOAT)
                fill_jacobian(JACOBIAN_FLOAT, rows, columns, delta, in, result, at * stride + first, stride, valid);
            else
                fill_jacobian(JACOBIAN_DOUBLE, rows, columns, delta, in, result, at * stride + first, stride, valid);
            if (layer == 0) break;
            multiply(weights + at, 1, columns, columns, rows, delta, back);
            if (layer % 2 == 0) {
                if (layer < net.hidden) EACH(k, columns * ROW) back[k] += skipped[k];
                memcpy(skipped, back, columns * ROW * sizeof(vec));
            }
            activate_transposed(columns * VECTORS, before + (layer - 1) * slab,
                                sines + (layer - 1) * slab, back, delta);
        }
    }
    if (mode == GRADIENT) EACH(k, size) {
        double total = 0;
        EACH(lane, LANES) total += sums[k][lane];
        ((double *)result)[k] = total;
    }
    free(inputs);
    return 0;
}

/* Runs `work(job)` on each of PyTorch's threads, and returns when all are done. It may be NULL. */
typedef void (*Team)(void (*work)(void *), void *job, unsigned threads, unsigned flags);

typedef struct {
    long mode;
    Net net;
    long size;
    const double *weights, *features;
    long unit_stride, channel_stride;
    const double *seed;
    long points;
    void *result;
    long stride, shares, taken;
    int failed;
} Job;

/* The shares are fixed, but go to whichever thread is free, as one may be waiting for a core. */
static void work(void *data) {
    Job *job = data;
    long length = (job->points + job->shares * TILE - 1) / (job->shares * TILE) * TILE;
    for (long t; (t = __atomic_fetch_add(&job->taken, 1, __ATOMIC_RELAXED)) < job->shares;) {
        long stop = (t + 1) * length < job->points ? (t + 1) * length : job->points;
        void *result = job->mode == GRADIENT ? (double *)job->result + t * job->size : job->result;
        if (run(job->mode, job->net, job->size, job->weights, job->features, job->unit_stride,
                job->channel_stride, job->seed, job->points, t * length, stop, result, job->stride))
            __atomic_store_n(&job->failed, 1, __ATOMIC_RELAXED);
    }
}

/* A gradient comes back as one row per share, so that the order of its sum is fixed. */
int resnet(long mode, long inputs, long width, long hidden, long outputs, long size,
           const double *weights, const double *features, long unit_stride, long channel_stride,
           const double *seed, long points, void *result, long stride, long threads, Team team) {
    Job job = {mode, {inputs, width, hidden, outputs}, size, weights, features, unit_stride,
               channel_stride, seed, points, result, stride, threads, 0, 0};
    if (team && threads > 1) team(work, &job, threads, 0);
    else work(&job);
    return job.failed;
}
