/* The routines that run along rows. */

#define ROW_CASE(name, call, value)         \
    static void check_##name(int count) {   \
        RUN(count, simd->name call);        \
        FOR(x, count) expect(out[x], value); \
        expect(out[count], 0);              \
    }

ROW_CASE(add_scaled, (out, a, 0.5, count), 0.5 * a[x])
ROW_CASE(subtract, (a, b, count, out), a[x] - b[x])
ROW_CASE(subtract_product, (a, b, c, count, out), a[x] - b[x] * c[x])
ROW_CASE(sum_of_three, (a, b, c, count, out), a[x] + b[x] + c[x])
ROW_CASE(blend, (a, b, 0.25, count, out), 0.75 * a[x] + 0.25 * b[x])
ROW_CASE(add_product, (out, a, b, count), a[x] * b[x])
ROW_CASE(add_squared_gap, (out, a, b, count), pow(a[x] - b[x], 2))

static void check_weighted_sum(int count) {
    const float *rows[] = {a, b, c}, weights[] = {1, -2, 0.5};
    RUN(count, simd->weighted_sum(rows, weights, 3, 5, count, out));
    FOR(x, count + 1) expect(out[x], x < 5 || x == count ? 0 : a[x] - 2 * b[x] + 0.5 * c[x]);
}

static void check_interleave_four(int count) {
    RUN(4 * count, simd->interleave_four(a, count + 3, count, out));
    FOR(x, count) FOR(k, 4) expect(out[4 * x + k], a[k * (count + 3) + x]);
}

static void check_subtract_product_of_four(int count) {
    RUN(4 * count, simd->subtract_product_of_four(a, b, c, count, out, count + 3));
    FOR(x, count) FOR(k, 4) expect(out[k * (count + 3) + x], a[4 * x + k] - b[4 * x + k] * c[x]);
}

static void check_decay(int count) {
    RUN(count, memcpy(out, a, 4 * count), simd->decay(out, b, count));
    FOR(x, count) expect(out[x], exp(-a[x]) * b[x]);
}

static void check_add_gradient(int count) {
    RUN(count, simd->add_gradient(out, more, a, 2, b, c, d, b, count));
    FOR(x, count)
        expect(more[x], 2 * a[x] * (b[x] - c[x])), expect(out[x], (b[x] - d[x]) * more[x]);
}

static const nlb_curve CURVE = {.deviation = 3, .bend = 0.25, .knee = -3, .floor_ratio = 0.5};

static void check_stabilise(int count) {
    RUN(count, memcpy(out, a, 4 * count), simd->stabilise(&CURVE, out, count));
    FOR(x, count) expect(out[x], 8 * (sqrt(1 + a[x] / 4.0) - 1));
}

static void check_destabilise(int count) {
    RUN(count, memcpy(out, b, 4 * count), simd->destabilise(&CURVE, a, out, count));
    FOR(x, count) {
        double from = 4 * pow(1 + a[x] / 8.0, 2), to = 4 * pow(1 + b[x] / 8.0, 2);
        expect(out[x], 3 * (to - from + (2 - pow(a[x] - b[x], 2)) / 16));
    }
}

static void check_halve(int count) {
    const float *rows[] = {a, a + count, b, b + count};
    RUN(count, simd->halve(rows, count, out + count, out));
    FOR(x, (count + 1) / 2) {
        double sum = 0;
        FOR(y, 4) FOR(k, 4) sum += (y % 3 ? 3 : 1) * (k % 3 ? 3 : 1) * rows[y][(int)fmin(fmax(2 * x + k - 1, 0), count - 1)];
        expect(out[x], sum / 64);
    }
}

static void check_spread(int count) {
    for (int cell = 2; cell <= 4; cell += 2) {
        RUN(count, simd->spread(a, count, cell, out));
        FOR(x, cell * count) {
            double place = fmin(fmax((x + 0.5) / cell - 0.5, 0), count - 1), share = place - (int)place;
            expect(out[x], (1 - share) * a[(int)place] + share * a[(int)place + 1]);
        }
        expect(out[cell * count], 0);
    }
}

/* A quarter of the way from a row to the one that follows it. */
#define BLEND(row) (nlb_blend){row, row + count, 0.25}
#define BLENDED(row) (0.75 * (row)[x] + 0.25 * (row)[count + x])

ROW_CASE(merge_row, (BLEND(a), BLEND(b), c, count, out), BLENDED(a) + BLENDED(b) * c[x])

static void check_split_row(int count) {
    RUN(count, simd->split_row(a, BLEND(b), count, out, more));
    FOR(x, count) expect(out[x], a[x] - BLENDED(b)), expect(more[x], out[x] * out[x]);
}

static void expect_evidence(int x, double value) {
    expect(fabs(shorts[x] - NLB_UNIT * fmin(fmax(value, -NLB_LARGEST), NLB_LARGEST)) < 0.501, 1);
}

static void check_take_residual(int count) {
    FOR(x, count) a[x] *= 10;
    RUN(count, simd->take_residual(a, b, count, shorts));
    FOR(x, count) expect_evidence(x, a[x] - b[x]);
}

static void check_even_row(int count) {
    const nlb_blend rows[] = {BLEND(b), BLEND(c), BLEND(d), BLEND(b + 7), BLEND(c + 7)};
    RUN(count, memcpy(out, a + count, 4 * count), simd->even_row(a, rows, count, out, shorts));
    FOR(x, count) {
        double detail = a[count + x] - BLENDED(b);
        expect(out[x], BLENDED(c) + BLENDED(d) * detail);
        expect_evidence(x, a[x] - BLENDED(b + 7) - BLENDED(c + 7) * detail);
    }
}

static uint8_t valid[ROOM], marks[ROOM];

static void check_add_extremes(int count) {
    nlb_extremes rows;
    FOR(x, count) valid[x] = x % 5 > 0;
    FOR(k, 5) rows.lows[k] = out + k * count, rows.highs[k] = more + k * count;
    memcpy(out, b, 16 * count), memcpy(more, c, 16 * count);
    RUN(count, simd->add_extremes(a, valid, count, &rows));
    FOR(x, count) {
        double least = valid[x] ? a[x] : 9, most = valid[x] ? a[x] : -9;
        FOR(k, 5) {
            if (k % 2 == 0) expect(fmin(rows.lows[k][x], 9), least), expect(fmax(rows.highs[k][x], -9), most);
            least = fmin(least, b[k * count + x]), most = fmax(most, c[k * count + x]);
        }
    }
}

static void check_mark_strays(int count) {
    RUN(count, simd->mark_strays(a, b, c, d, -0.5, 0.75, marks, count));
    FOR(x, count) {
        float estimate = a[x] + b[x];
        float least = fmin(c[x], fmin(c[x + 4], c[x + 8])), most = fmax(d[x], fmax(d[x + 4], d[x + 8]));
        expect(marks[x], b[x] < 0 ? estimate <= fmax(least, -0.5) : estimate >= fmin(most, 0.75));
    }
}

static void check_mean_of_rows(int width) {
    const ptrdiff_t chosen[] = {7, 2, 11};
    double mean[64];
    RUN(3, simd->mean_of_rows(a, width, chosen, 3, mean));
    FOR(x, width) expect(mean[x], (a[7 * width + x] + a[2 * width + x] + a[11 * width + x]) / 3);
}

static void check_divide_pairs(int count) {
    int lanes = simd->lanes;
    FOR(x, 2 * count * lanes) a[x] += 2;
    RUN(count * lanes, memcpy(out, a, 8 * count * lanes), simd->divide_pairs(out, count));
    FOR(x, 2 * count * lanes) expect(out[x], x / lanes % 2 ? a[x] : a[x] / a[x + lanes]);
}

static void check_sum_shorts(int count) {
    for (int terms = 5; terms > 0; terms--) {
        int highest = 0;
        RUN(count, simd->sum_shorts(left, 3, terms, count, 1000, shorts));
        FOR(x, count) {
            int sum = 0;
            FOR(k, terms) sum += left[x + 3 * k];
            expect(shorts[x], sum), highest = fmax(highest, abs(sum));
        }
        expect(simd->sum_shorts(left, 3, terms, count, highest, shorts), 0);
        expect(simd->sum_shorts(left, 3, terms, count, highest - 1, shorts), 1);
    }
}

static void check_next_beyond(int count) {
    int found = 0;
    left[900] = -201, left[count - 1] = 201, left[100] = 200;
    RUN(900, found = simd->next_beyond(left, 0, count, 200));
    expect(found, 900), expect(simd->next_beyond(left, 901, count, 200), count - 1);
    expect(simd->next_beyond(left, 901, count - 1, 200), count - 1);
}

static void check_transpose_shorts(int rows) {
    RUN(29 * rows, simd->transpose_shorts(left, 31, rows, 29, shorts, rows + 2));
    FOR(y, rows) FOR(x, 29) expect(shorts[x * (rows + 2) + y], left[31 * y + x]);
}
