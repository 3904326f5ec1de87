/* The row loops of vector non-local means. Plain loops, which compilers vectorise. */

ROUTINE void add_product(float *restrict sums, const float *left, const float *right, int count) {
    for (int x = 0; x < count; x++) sums[x] += left[x] * right[x];
}

ROUTINE void add_squared_gap(float *restrict sums, const float *left, const float *right, int count) {
    for (int x = 0; x < count; x++) sums[x] += (left[x] - right[x]) * (left[x] - right[x]);
}

/* exp(-value), within 3e-6: a power of two times a polynomial of the rest. It bottoms out above the denormals. */
ROUTINE void decay(float *restrict values, const float *factors, int count) {
    for (int x = 0; x < count; x++) {
        float power = values[x] * -1.44269504f;
        power = power > -60 ? power : -60;
        power = power < 60 ? power : 60;
        int32_t whole = (int32_t)(power + 127.5f);
        float rest = (power - (whole - 127)) * 0.69314718f;
        union { int32_t bits; float value; } scale = {whole << 23};
        float series = 1 + rest * (1 + rest * (1 / 2.f + rest * (1 / 6.f + rest * (1 / 24.f + rest * (1 / 120.f)))));
        values[x] = scale.value * series * factors[x];
    }
}

/* One term u = rate * scale * (here - there) of a weight's gradient: adds (other - own) u to dots, and u to sums. */
ROUTINE void add_gradient(float *restrict dots, float *restrict sums, const float *rates, float scale,
                          const float *here, const float *there, const float *own, const float *other, int count) {
    for (int x = 0; x < count; x++) {
        float term = rates[x] * scale * (here[x] - there[x]);
        dots[x] += (other[x] - own[x]) * term;
        sums[x] += term;
    }
}
