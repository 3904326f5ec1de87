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
ROW_CASE(least_of_three, (a, b, c, count, out), fmin(fmin(a[x], b[x]), c[x]))
ROW_CASE(sum_of_three, (a, b, c, count, out), a[x] + b[x] + c[x])
ROW_CASE(blend, (a, b, 0.25, count, out), 0.75 * a[x] + 0.25 * b[x])
ROW_CASE(add_product, (out, a, b, count), a[x] * b[x])
ROW_CASE(add_squared_gap, (out, a, b, count), pow(a[x] - b[x], 2))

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

static void check_enlarge(int count) {
    for (int cell = 2; cell <= 4; cell += 2) {
        RUN(count, simd->enlarge(a, b, 0.25, count, cell, out + 5 * count, out));
        FOR(x, cell * (count + 1)) {
            int before = fmax(x / cell - 1, 0), after = fmin(x / cell, count - 1);
            double share = (x % cell + 0.5) / cell;
            expect(out[x], (1 - share) * (3 * a[before] + b[before]) / 4 + share * (3 * a[after] + b[after]) / 4);
        }
    }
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
    const float *rows[] = {b, c, d, b + count, c + count};
    RUN(count, memcpy(out, d + count, 4 * count), simd->even_row(a, rows, count, out, shorts));
    FOR(x, count) {
        double detail = d[count + x] - b[x];
        expect(out[x], c[x] + d[x] * detail);
        expect_evidence(x, a[x] - b[count + x] - c[count + x] * detail);
    }
}

static uint8_t valid[ROOM], marks[ROOM];

static void check_with_negation(int count) {
    FOR(x, count) valid[x] = x % 5 > 0;
    RUN(count, simd->with_negation(a, valid, out, more, count));
    FOR(x, count) expect(fmin(out[x], 9), valid[x] ? a[x] : 9), expect(fmin(more[x], 9), valid[x] ? -a[x] : 9);
}

static void check_mark_strays(int count) {
    FOR(x, count) valid[x] = x % 5 > 0;
    RUN(count, simd->mark_strays(a, valid, b, c, d, -0.5, 0.75, marks, count));
    FOR(x, count) {
        float estimate = a[x] + b[x];
        expect(marks[x], valid[x] && (b[x] < 0 ? estimate <= fmax(c[x], -0.5) : estimate >= fmin(-d[x], 0.75)));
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

static void check_add_shorts(int count) {
    RUN(count, simd->add_shorts(left, right + 1, count, shorts));
    FOR(x, count) expect(shorts[x], left[x] + right[x + 1]);
}

static void check_next_beyond(int count) {
    int found = 0;
    left[900] = right[900] = -101, left[951] = right[951] = 101, left[100] = right[100] = 100;
    RUN(900, found = simd->next_beyond(left, right, 0, count, 200));
    expect(found, 900), expect(simd->next_beyond(left, right, 901, count, 200), 951);
    expect(simd->next_beyond(left, right, 952, count, 200) >= count, 1);
}
