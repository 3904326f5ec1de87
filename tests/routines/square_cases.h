/* The routines that give each lane a square of its own.
 * Pixel (y, x) of a lane is at rows[y][x * lanes + lane]. */

static void rows_of(float *image, float **rows) { FOR(y, 16) rows[y] = image + 1040 * y; }

/* Makes the cosine transform, and in `b` the first half of each of its rows, as the routines take it. */
static void cosine_basis(int size, float (*basis)[16]) {
    int lanes = simd->lanes, half = size / 2;
    FOR(u, size) FOR(k, size)
        basis[u][k] = cos(M_PI * u * (k + 0.5) / size) * sqrt((u ? 2.0 : 1.0) / size);
    FOR(k, size * half * lanes) b[k] = basis[k / lanes / half][k / lanes % half];
}

static void check_filter_blocks(int size) {
    float *rows[16], *sums[16], basis[16][16], *halves = b, *window = c, *gains = d;
    int lanes = simd->lanes, hop = size / 2, across = 3;
    rows_of(a, rows), rows_of(out, sums);
    cosine_basis(size, basis);
    FOR(k, 2 * size * size * lanes) gains[k] = 1.5 + gains[k] / 2;
    nlb_blocks plan = {size, hop, across, halves, window, gains, scratch};
    RUN(across * lanes, simd->filter_blocks(&plan, rows, sums));
    FOR(lane, lanes) FOR(block, across) FOR(v, size) FOR(u, size) {
        double value = 0;
        const float *gain = gains + 2 * (v * size + u) * lanes + lane;
        FOR(y, size) FOR(x, size)
            value += basis[v][y] * basis[u][x] * rows[y][(block * hop + x) * lanes + lane];
        value *= gain[0] / (value * value + gain[lanes]);
        FOR(y, size) FOR(x, size) {
            more[1040 * y + (block * hop + x) * lanes + lane] +=
                value * basis[v][y] * basis[u][x] * window[y * lanes + lane]
                    * window[x * lanes + lane];
        }
    }
    FOR(k, 1040 * size) expect(out[k], more[k]);
}

/* Solves (matrix + I) solution = right side, by Gauss and Seidel. */
static void solve(int dims, double (*matrix)[16], const double *right_side, double *solution) {
    FOR(i, dims) solution[i] = 0;
    FOR(round, 40) FOR(i, dims) {
        double rest = right_side[i];
        FOR(j, dims) rest -= j == i ? 0 : matrix[i][j] * solution[j];
        solution[i] = rest / (matrix[i][i] + 1);
    }
}

static void check_filter_cells(int patch) {
    float *noisy[16], *pilot[16], *sums[16], window[16 + NLB_SPARE] = {0};
    int lanes = simd->lanes, cell = patch + 1, side = cell + patch - 1, dims = patch * patch,
        count = cell * cell;
    ptrdiff_t values[16 + NLB_SPARE] = {0}, positions[25 + NLB_SPARE], counting[16],
        bytes = 4 * lanes;
    rows_of(a, noisy), rows_of(b, pilot), rows_of(out, sums);
    FOR(i, dims) values[i] = (i / patch * side + i % patch) * bytes, counting[i] = i * bytes,
        window[i] = c[i];
    FOR(k, count + NLB_SPARE)
        positions[k] = (k < count ? k / cell * side + k % cell : side * side) * bytes;
    nlb_cells plan = {{dims, 1, 1, 1, 0, 1}, patch, cell, 1, 2, values, positions, counting, window,
        scratch};
    RUN(2 * lanes, simd->filter_cells(&plan, NULL, noisy, pilot, sums));
#define PLACE(k, i) \
    (1040 * (k / cell + i / patch) + (index * cell + k % cell + i % patch) * lanes + lane)
    FOR(lane, lanes) FOR(index, 2) {
        double means[2][16] = {0}, matrix[16][16] = {0}, centred[16], removed[16];
        FOR(k, count) FOR(i, dims)
            means[0][i] += a[PLACE(k, i)] / count, means[1][i] += b[PLACE(k, i)] / count;
        FOR(k, count) FOR(i, dims) FOR(j, dims) {
            matrix[i][j] +=
                (b[PLACE(k, i)] - means[1][i]) * (b[PLACE(k, j)] - means[1][j]) / (count - 1);
        }
        FOR(k, count) {
            FOR(i, dims) centred[i] = a[PLACE(k, i)] - means[0][i];
            solve(dims, matrix, centred, removed);
            FOR(i, dims) more[PLACE(k, i)] += window[i] * removed[i];
        }
    }
    FOR(k, 1040 * side) expect(out[k], more[k]);
}

static void check_filter_lattice(int cell) {
    float *noisy[16], *pilot[16], *sums[16], noise[81] = {0}, taper[] = {0.5, 1, 0.5};
    int lanes = simd->lanes, start = (5 - cell) / 2;
    rows_of(a, noisy), rows_of(b, pilot), rows_of(out, sums);
    FOR(i, 9) noise[10 * i] = 1;
    nlb_lattice plan = {{9, 1, 1, 1, 0, 1}, cell, 2, 0.25, 0, noise, taper};
    RUN(2 * lanes, simd->filter_lattice(&plan, noisy, pilot, sums));
#define PIXEL(k, i, pair) (1040 * (k / 5 + i / 3) + pair * (index * cell + k % 5 + i % 3) * lanes + lane)
    FOR(lane, lanes) FOR(index, 2) {
        double distances[25] = {0}, mean[9] = {0}, matrix[16][16] = {0}, centred[9], removed[9];
        int member[25];
        FOR(k, 25) FOR(i, 9) distances[k] += pow(b[PIXEL(k, i, 1)] - b[PIXEL(12, i, 1)], 2);
        FOR(k, 25) {
            int nearer = 0;
            FOR(other, 25) nearer += distances[other] < distances[k];
            member[k] = nearer < NLB_LATTICE_GROUP;
            FOR(i, 9) mean[i] += member[k] * b[PIXEL(k, i, 1)] / NLB_LATTICE_GROUP;
        }
        FOR(k, 25) FOR(i, 9) FOR(j, 9) {
            matrix[i][j] += member[k] * (b[PIXEL(k, i, 1)] - mean[i]) * (b[PIXEL(k, j, 1)] - mean[j])
                / (NLB_LATTICE_GROUP - 1);
        }
        FOR(y, cell) FOR(x, cell) {
            int k = 5 * (start + y) + start + x;
            more[PIXEL(k, 4, 2)] += 0.25 * (a[PIXEL(k, 4, 1)] - b[PIXEL(k, 4, 1)]);
            more[PIXEL(k, 4, 2) + lanes] += 0.25;
            FOR(i, 9) centred[i] = a[PIXEL(k, i, 1)] - mean[i];
            solve(9, matrix, centred, removed);
            FOR(i, 9 * member[k]) {
                more[PIXEL(k, i, 2)] += taper[i / 3] * taper[i % 3] * removed[i];
                more[PIXEL(k, i, 2) + lanes] += taper[i / 3] * taper[i % 3];
            }
        }
    }
    FOR(k, 1040 * 7) expect(out[k], more[k]);
}

static void check_describe_blocks(int size) {
    float basis[16][16];
    int lanes = simd->lanes;
    cosine_basis(size, basis);
    RUN(lanes, simd->describe_blocks(a, b, out, more));
    FOR(lane, lanes) {
        const float *block = a + 64 * lane;
        double second = 0, fourth = 0;
        FOR(k, 64) {
            double value = 0;
            FOR(i, 64) value += basis[k / 8][i / 8] * basis[k % 8][i % 8] * block[i];
            expect(out[64 * lane + k], value * value);
        }
        FOR(k, 36) {
            const float *at = block + k / 6 * 8 + k % 6 + 9;
            double square = pow(4 * at[0] - at[1] - at[-1] - at[8] - at[-8], 2);
            second += square / 36, fourth += square * square / 36;
        }
        expect(more[NLB_MOMENTS * lane + 5], fourth / (second * second));
    }
}

static void check_survey_blocks(int size) {
    float basis[16][16];
    int lanes = simd->lanes;
    cosine_basis(size, basis);
    RUN(lanes, simd->survey_blocks(a, b, out, more));
    FOR(lane, lanes) {
        double energy = 0;
        FOR(k, 256) {
            double value = 0;
            FOR(i, k ? 256 : 0) value += basis[k / 16][i / 16] * basis[k % 16][i % 16] * a[256 * lane + i];
            expect(out[k * lanes + lane], value * value), energy += value * value;
        }
        expect(more[lane], energy);
    }
}

static void check_to_lanes(int count) {
    RUN(count * simd->lanes, simd->to_lanes(a, count - 3, count, out, simd->lanes));
    FOR(x, count) FOR(lane, simd->lanes)
        expect(out[x * simd->lanes + lane], a[lane * (count - 3) + x]);
}

static void check_from_lanes(int count) {
    RUN(count * simd->lanes, simd->from_lanes(out, count, count, a, simd->lanes));
    FOR(x, count) FOR(lane, simd->lanes) expect(out[lane * count + x], a[x * simd->lanes + lane]);
}
