/* Checks each vector routine, on every target that this processor runs, and times it against the
 * baseline.
 *
 * A case runs one routine on seeded input, and lists results whose layout does not depend on the
 * vector width. They must equal what plain loops give. With --time, each routine is also timed.
 * `make check-routines` builds this.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "routines.h"

#define FOR(k, count) for (int k = 0; k < (count); k++)
#define ROOM (1 << 16)

static float a[ROOM], b[ROOM], c[ROOM], d[ROOM], out[ROOM], more[ROOM], scratch[ROOM];
static int16_t left[ROOM], right[ROOM], shorts[ROOM];
static int32_t list[ROOM];
static const nlb_routines *simd;
static int timing, failures;
static double worst, nanoseconds;

static float uniform(void) {
    static uint32_t state = 1;
    return ((state = state * 1664525 + 1013904223) >> 8) / (float)(1 << 23) - 1;
}

static void expect(double found, double right_value) {
    double error = fabs(found - right_value) / (1 + fabs(right_value));
    if (!(error <= worst)) worst = isnan(error) ? INFINITY : error;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    return 1e9 * time.tv_sec + time.tv_nsec;
}

/* Runs the statement once to be checked, or many times to be timed. `units` is the work in one
 * run. */
#define RUN(units, ...)                                                            \
    do {                                                                           \
        nanoseconds = INFINITY;                                                    \
        for (int round_ = 0; round_ < (timing ? 25 : 1); round_++) {               \
            double start_ = now();                                                 \
            for (int run_ = 0; run_ < (timing ? 100 : 1); run_++) { __VA_ARGS__; } \
            nanoseconds = fmin(nanoseconds, (now() - start_) / 100 / (units));     \
        }                                                                          \
    } while (0)

static int stride_of(int dims) { return (dims + simd->lanes - 1) / simd->lanes * simd->lanes; }

#include "group_cases.h"
#include "row_cases.h"
#include "square_cases.h"

#define CASE(name, ...) {#name, check_##name, __VA_ARGS__}
static const struct {
    const char *name;
    void (*run)(int size);
    const char *unit;
    int size;
} CASES[] = {
    CASE(measure, "group", 7), CASE(measure, "group", 27),
    CASE(choose_nearest, "group", 7), CASE(choose_nearest, "group", 27),
    CASE(fresh_members, "group", 7),
    CASE(next_unmasked, "call", 3),
    CASE(gather, "group", 4), CASE(gather, "group", 5),
    CASE(gather_about, "group", 3), CASE(gather_about, "group", 4), CASE(gather_about, "group", 5),
    CASE(covariance, "group", 16), CASE(covariance, "group", 25), CASE(covariance, "group", 36),
    CASE(invert_in_noise, "group", 16), CASE(invert_in_noise, "group", 25),
    CASE(invert_in_noise, "group", 36),
    CASE(invert, "group", 16), CASE(invert, "group", 25),
    CASE(multiply, "group", 16), CASE(multiply, "group", 25), CASE(multiply, "group", 36),
    CASE(scatter, "group", 4), CASE(scatter, "group", 5),
    CASE(reciprocal_weights, "pixel", 4),
    CASE(filter_blocks, "block", 8), CASE(filter_blocks, "block", 16),
    CASE(filter_cells, "cell", 3), CASE(filter_cells, "cell", 4),
    CASE(filter_lattice, "cell", 3), CASE(filter_lattice, "cell", 5), CASE(divide_pairs, "pixel", 33),
    CASE(describe_blocks, "block", 8), CASE(mean_of_rows, "row", 64), CASE(mean_of_rows, "row", 8),
    CASE(survey_blocks, "block", 16), CASE(weighted_sum, "pixel", 1001),
    CASE(sum_of_three, "pixel", 1001), CASE(blend, "pixel", 1001), CASE(even_row, "pixel", 1001),
    CASE(add_extremes, "pixel", 1001), CASE(mark_strays, "pixel", 1001),
    CASE(to_lanes, "pixel", 36), CASE(from_lanes, "pixel", 35),
    CASE(halve, "pixel", 501), CASE(spread, "cell", 250),
    CASE(split_row, "pixel", 1001), CASE(merge_row, "pixel", 1001),
    CASE(take_residual, "pixel", 1001),
    CASE(sum_shorts, "pixel", 1001), CASE(sum_shorts, "pixel", 7), CASE(next_beyond, "pixel", 1001),
    CASE(transpose_shorts, "pixel", 203), CASE(transpose_shorts, "pixel", 5),
    CASE(add_scaled, "pixel", 1001), CASE(subtract, "pixel", 1001),
    CASE(subtract_product, "pixel", 1001),
    CASE(interleave_four, "value", 251), CASE(subtract_product_of_four, "value", 251),
    CASE(add_product, "pixel", 1001), CASE(add_squared_gap, "pixel", 1001),
    CASE(decay, "pixel", 1001), CASE(add_gradient, "pixel", 1001),
    CASE(stabilise, "pixel", 1001), CASE(destabilise, "pixel", 1001),
};

static void run_case(int index, int timed) {
    FOR(k, ROOM) {
        a[k] = uniform(), b[k] = uniform(), c[k] = uniform(), d[k] = uniform(),
            out[k] = more[k] = scratch[k] = 0;
        left[k] = 100 * a[k], right[k] = 100 * b[k];
    }
    timing = timed, worst = 0;
    CASES[index].run(CASES[index].size);
}

int main(int count, char **arguments) {
    int timed = count > 1 && !strcmp(arguments[1], "--time"), checks = 0;
    FOR(index, (int)(sizeof CASES / sizeof *CASES)) {
        double baseline = 0;
        if (timed) printf("%-19s %4d", CASES[index].name, CASES[index].size);
        for (int target = 0; (simd = nlb_supported(target)); target++, checks++) {
            run_case(index, 0);
            if (worst > 1e-4) {
                printf("\nWRONG by %g: %s (%d) on %s\n", worst, CASES[index].name,
                    CASES[index].size, simd->name);
                failures++;
            }
            if (!timed) continue;
            run_case(index, 1);
            if (target) printf("   %s %5.2fx", simd->name, baseline / nanoseconds);
            else printf(" %9.2f ns a %-5s", baseline = nanoseconds, CASES[index].unit);
        }
        if (timed) printf("\n");
    }
    printf("%d checks of the vector routines, %d wrong\n", checks, failures);
    return failures > 0;
}
