/* The stabilising transform, as nlb_cli/noise/vst/stabilise.py derives it. */

ROUTINE void stabilise(const nlb_curve *given, float *values, ptrdiff_t count) {
    const nlb_curve curve = *given;
    for (ptrdiff_t k = 0; k < count; k++) {
        float curved = values[k] > curve.knee ? values[k] : curve.knee;
        float root = sqrtf(fabsf(1 + curve.bend * curved));
        values[k] = 2 * curved / (1 + root) + (values[k] - curved) * (1 / curve.floor_ratio);
    }
}

INLINE vec correction(const nlb_curve *curve, vec knee, vec noisy, vec estimate) {
    float quarter = curve->bend / 4;
    vec from = greater(noisy, knee), to = greater(estimate, knee), curved = to - from, straight = estimate - noisy - curved;
    vec bias = keep((estimate != noisy) & (estimate > knee), quarter * (2 - lesser(curved * curved, splat(16))));
    return curve->deviation * (curved * (1 + quarter * (from + to)) + straight * curve->floor_ratio + bias);
}

ROUTINE void destabilise(const nlb_curve *given, const float *noisy, float *estimate, ptrdiff_t count) {
    const nlb_curve curve = *given;
    vec knee = splat(2 * curve.knee / (1 + curve.floor_ratio));
    ptrdiff_t k = 0;
    for (; k + LANES <= count; k += LANES) AT(estimate + k) = correction(&curve, knee, AT(noisy + k), AT(estimate + k));
    for (; k < count; k++) estimate[k] = correction(&curve, knee, splat(noisy[k]), splat(estimate[k]))[0];
}
