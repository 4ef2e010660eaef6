/* Sparse matrices of small dense blocks. Entries are stored as `real`, and vectors as double.

   `real`, the blocks' size B, and LANES, the power of two that holds B, are fixed when this is
   compiled. Row i of a matrix has its entries from starts[i] to starts[i + 1].
*/
#include <math.h>
#include <string.h>

#define EACH(i) for (int i = 0; i < B; i++)

typedef real Block[B][B];
typedef double Node[B];

/* Arithmetic on these takes one instruction for a whole row of a block. */
typedef real Stored __attribute__((vector_size(LANES * sizeof(real))));
typedef double Wide __attribute__((vector_size(LANES * sizeof(double))));
#define LOAD(Type, row) ({ Type v_ = {0}; EACH(j_) v_[j_] = (row)[j_]; v_; })
#define STORE(row, value) ({ __auto_type w_ = (value); EACH(j_) (row)[j_] = w_[j_]; })

/* out -= ab */
static inline void subtract_product(Block out, Block a, Block b) {
    Stored rows[B];
    EACH(k) rows[k] = LOAD(Stored, b[k]);
    EACH(i) {
        Stored found = LOAD(Stored, out[i]);
        EACH(k) found -= a[i][k] * rows[k];
        STORE(out[i], found);
    }
}

/* By Gauss and Jordan, with pivoting. A singular block becomes infinite or NaN. */
static void invert(Block block) {
    double rows[B][2 * B], pivot[2 * B];
    EACH(i) EACH(j) rows[i][j] = block[i][j], rows[i][B + j] = i == j;
    EACH(k) {
        int best = k;
        for (int i = k + 1; i < B; i++)
            if (fabs(rows[i][k]) > fabs(rows[best][k])) best = i;
        double scale = 1 / rows[best][k];
        for (int j = 0; j < 2 * B; j++) pivot[j] = scale * rows[best][j];
        memmove(rows[best], rows[k], sizeof pivot);
        EACH(i) {
            double share = rows[i][k];
            for (int j = 0; j < 2 * B; j++) rows[i][j] -= share * pivot[j];
        }
        memcpy(rows[k], pivot, sizeof pivot);
    }
    EACH(i) EACH(j) block[i][j] = rows[i][B + j];
}

/* Block k of a rank's `count` own ones, followed by those that it has fetched from `others`. */
static inline double *block_at(long k, int count, double *own, double *others) {
    return k < count ? own + k * B * B : others + (k - count) * B * B;
}

/* out = Ax - b */
void residual(int n, int *starts, int *columns, real *a, double *x, double *b, double *out) {
    for (int row = 0; row < n; row++) {
        Wide sums[B] = {{0}};
        for (int k = starts[row]; k < starts[row + 1]; k++)
            EACH(i) sums[i] += LOAD(Wide, ((Block *)a)[k][i]) * LOAD(Wide, ((Node *)x)[columns[k]]);
        EACH(i) {
            double total = -((Node *)b)[row][i];
            EACH(j) total += sums[i][j];
            ((Node *)out)[row][i] = total;
        }
    }
}

/* out = Px, where each entry of P is one number that acts on all components. */
void transfer(int n, int *starts, int *columns, double *weights, double *x, double *out) {
    for (int row = 0; row < n; row++) {
        Wide sum = {0};
        for (int k = starts[row]; k < starts[row + 1]; k++)
            sum += weights[k] * LOAD(Wide, ((Node *)x)[columns[k]]);
        STORE(((Node *)out)[row], sum);
    }
}

/* A row of Kx, for a scalar K whose rows add up to zero. Differences keep the digits of a large x. */
#define DIFFERENCES(row) ({ \
    Wide own_ = LOAD(Wide, ((Node *)x)[row]), sum_ = {0}; \
    for (int k = starts[row]; k < starts[row + 1]; k++) \
        sum_ += K[k] * (LOAD(Wide, ((Node *)x)[columns[k]]) - own_); \
    sum_; })

/* out = Kx */
void differences(int n, int *starts, int *columns, double *K, double *x, double *out) {
    for (int row = 0; row < n; row++) STORE(((Node *)out)[row], DIFFERENCES(row));
}

/* out = Ax - b, for A as in kronecker.py. A node has `count` weights, and each C is transposed. */
void kronecker(int n, int *starts, int *columns, double *K, double *clocks, int count,
               double *weights, double *C, double *x, double *b, double *out) {
    Node *factors = (Node *)C;
    for (int row = 0; row < n; row++) {
        Wide tension = DIFFERENCES(row), sum = -LOAD(Wide, ((Node *)b)[row]);
        EACH(j) sum += (LOAD(Wide, factors[j]) + clocks[row] * LOAD(Wide, factors[B + j])) * tension[j];
        for (int k = 0; k < count; k++) {
            Wide product = {0};
            EACH(j) product += LOAD(Wide, factors[(k + 2) * B + j]) * ((Node *)x)[row][j];
            sum += weights[(long)row * count + k] * product;
        }
        STORE(((Node *)out)[row], sum);
    }
}

/* C += RAP, for R and P as in `transfer`. `places` has room for each column of C. */
void galerkin(int n, int *r_starts, int *r_columns, double *r,
              int *a_starts, int *a_columns, int count, double *own, double *others,
              int *p_starts, int *p_columns, double *p,
              int *c_starts, int *c_columns, double *c, int *places) {
    for (int row = 0; row < n; row++) {
        for (int k = c_starts[row]; k < c_starts[row + 1]; k++) places[c_columns[k]] = k;
        for (int k = r_starts[row]; k < r_starts[row + 1]; k++)
            for (int l = a_starts[r_columns[k]]; l < a_starts[r_columns[k] + 1]; l++) {
                Node *block = (Node *)block_at(l, count, own, others);
                Wide a[B];
                EACH(i) a[i] = r[k] * LOAD(Wide, block[i]);
                for (int m = p_starts[a_columns[l]]; m < p_starts[a_columns[l] + 1]; m++) {
                    Node *sum = (Node *)c + (long)places[p_columns[m]] * B;
                    double weight = p[m];
                    EACH(i) STORE(sum[i], LOAD(Wide, sum[i]) + weight * a[i]);
                }
            }
    }
}

/* LU factors are 2n rows in the order in which a solve reads them: those of L without its unit
   diagonal, then those of U from the last to the first, each led by its inverted diagonal.
   Their blocks are transposed, which spares a solve the sums along a vector. */

/* Eliminates in the order of the rows, and drops what the pattern has no place for.

   Entry k starts as the block at sources[k] - 1, or as zero. `ranks` says when a column is
   eliminated, and `places` is zero for each, before and after. */
void factor(int n, int *starts, int *columns, real *lu, int *ranks, int *places, int *sources,
            int count, double *own, double *others) {
    Block *blocks = (Block *)lu;
    double zero[B * B] = {0};
    for (int row = 0; row < n; row++) {
        int *halves[] = {starts + row, starts + 2 * n - 1 - row};
        for (int h = 0; h < 2; h++)
            for (int k = halves[h][0]; k < halves[h][1]; k++) {
                double *source = sources[k] ? block_at(sources[k] - 1, count, own, others) : zero;
                EACH(i) EACH(j) blocks[k][i][j] = source[j * B + i];
                places[columns[k]] = k + 1;
            }
        for (int k = halves[0][0]; k < halves[0][1]; k++) {
            int *above = starts + 2 * n - 1 - ranks[columns[k]];
            Block negated = {{0}}, multiplier;
            subtract_product(negated, blocks[above[0]], blocks[k]);
            EACH(i) EACH(j) blocks[k][i][j] = multiplier[i][j] = -negated[i][j];
            for (int u = above[0] + 1; u < above[1]; u++)
                if (places[columns[u]])
                    subtract_product(blocks[places[columns[u]] - 1], blocks[u], multiplier);
        }
        invert(blocks[halves[1][0]]);
        for (int h = 0; h < 2; h++)
            for (int k = halves[h][0]; k < halves[h][1]; k++) places[columns[k]] = 0;
    }
}

/* x[node] = b - the entries from `first` to `end` times x */
static inline void eliminate(int first, int end, int *columns, Block *a, Node *x, Node b, int node) {
    Wide sums[B] = {LOAD(Wide, b)};
    for (int k = first; k < end; k++)
        EACH(j) sums[j] -= LOAD(Wide, a[k][j]) * x[columns[k]][j];
    for (int j = 1; j < B; j++) sums[0] += sums[j];
    STORE(x[node], sums[0]);
}

/* Solves LUx = b. */
void substitute(int n, int *starts, int *columns, real *lu, int *order, double *b, double *out) {
    Block *blocks = (Block *)lu;
    Node *x = (Node *)out;
    for (int row = 0; row < n; row++)
        eliminate(starts[row], starts[row + 1], columns, blocks, x, ((Node *)b)[order[row]], order[row]);
    for (int row = n; row < 2 * n; row++) {
        int diagonal = starts[row], node = columns[diagonal];
        eliminate(diagonal + 1, starts[row + 1], columns, blocks, x, x[node], node);
        Wide found = {0};
        EACH(j) found += LOAD(Wide, blocks[diagonal][j]) * x[node][j];
        STORE(x[node], found);
    }
}
