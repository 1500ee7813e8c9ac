/* block += left diag(factor) right^T, for the long rows of Jacobians. Compiled once for each REAL.
 *
 * A thread takes COLUMNS rows of `right`, transposed so that they stay in its cache, and runs the
 * rows of `left` past them. Each entry is summed by one thread, in a fixed order.
 */
#include <stdlib.h>

/* On other processors the BLAS is faster, so the library is left empty. */
#if defined(__AVX512F__) || (defined(__AVX2__) && defined(__FMA__))

#if defined(__AVX512F__)
enum { BYTES = 64, ROWS = 8, VECTORS = 3 };
#else
/* With three vectors the compiler has no registers left to keep them in. */
enum { BYTES = 32, ROWS = 6, VECTORS = 2 };
#endif
enum { LANES = BYTES / sizeof(REAL), COLUMNS = VECTORS * LANES };

typedef REAL vec __attribute__((vector_size(BYTES), may_alias));
typedef REAL loose __attribute__((vector_size(BYTES), may_alias, aligned(sizeof(REAL))));

#define EACH(k, count) for (long k = 0; k < (count); k++)
#define UNROLLED(k, count) _Pragma("GCC unroll 8") EACH(k, count)
#define LESSER(a, b) ((a) < (b) ? (a) : (b))

static void tile(const REAL *left, long left_stride, long rows, const vec *panel, long columns,
                 long length, REAL *block, long block_stride) {
    const REAL *row[ROWS];
    vec sum[ROWS][VECTORS];
    UNROLLED(i, ROWS) {
        row[i] = left + LESSER(i, rows - 1) * left_stride;
        UNROLLED(v, VECTORS) {
            sum[i][v] = (vec){0};
            __builtin_prefetch(block + i * block_stride + v * LANES, 1, 2);
        }
    }
    EACH(k, length) UNROLLED(i, ROWS) UNROLLED(v, VECTORS)
        sum[i][v] += row[i][k] * panel[k * VECTORS + v];
    vec result[ROWS][VECTORS];
    UNROLLED(i, ROWS) UNROLLED(v, VECTORS) result[i][v] = sum[i][v];
    EACH(i, rows) {
        REAL *to = block + i * block_stride;
        if (columns == COLUMNS) EACH(v, VECTORS) ((loose *)to)[v] += result[i][v];
        else EACH(j, columns) to[j] += ((REAL *)result[i])[j];
    }
}

/* Runs `work(job)` on each of PyTorch's threads, and returns when all are done. It may be NULL. */
typedef void (*Team)(void (*work)(void *), void *job, unsigned threads, unsigned flags);

typedef struct {
    REAL *block;
    const REAL *left, *right, *factor;
    long block_stride, left_stride, right_stride, rows, columns, length, triangle, taken;
    int failed;
} Job;

static void work(void *data) {
    Job *shared = data;
    const REAL *left = shared->left, *right = shared->right, *factor = shared->factor;
    long rows = shared->rows, columns = shared->columns, length = shared->length;
    long left_stride = shared->left_stride, right_stride = shared->right_stride;
    long block_stride = shared->block_stride, triangle = shared->triangle;
    REAL *block = shared->block, *panel = aligned_alloc(BYTES, length * VECTORS * BYTES);
    if (!panel) {
        __atomic_store_n(&shared->failed, 1, __ATOMIC_RELAXED);
        return;
    }
    for (long j; (j = __atomic_fetch_add(&shared->taken, COLUMNS, __ATOMIC_RELAXED)) < columns;) {
        long width = LESSER(COLUMNS, columns - j);
        for (long start = 0; start < length; start += 64) EACH(c, COLUMNS) {
            const REAL *from = right + (j + LESSER(c, width - 1)) * right_stride;
            for (long k = start; k < LESSER(start + 64, length); k++)
                panel[k * COLUMNS + c] = factor ? factor[k] * from[k] : from[k];
        }
        for (long i = triangle ? j : 0; i < rows; i += ROWS)
            tile(left + i * left_stride, left_stride, LESSER(ROWS, rows - i), (vec *)panel,
                 width, length, block + i * block_stride + j, block_stride);
    }
    free(panel);
}

/* With `triangle`, tiles above the diagonal are skipped. Returns 1 if memory ran out. */
int add_product(REAL *block, long block_stride, const REAL *left, long left_stride, long rows,
                const REAL *right, long right_stride, long columns, const REAL *factor,
                long length, long triangle, long threads, Team team) {
    Job job = {block, left, right, factor, block_stride, left_stride, right_stride,
               rows, columns, length, triangle, 0, 0};
    if (team && threads > 1) team(work, &job, threads, 0);
    else work(&job);
    return job.failed;
}

#endif
