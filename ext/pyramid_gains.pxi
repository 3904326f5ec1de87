# The formulas of methods/nlbayes/scales.py, which names their terms. Grids are (levels, rows, columns).

cdef enum:
    LEVELS = 3
    WIDE = 4  # cells, the side of the squares in which the ground around is read
    # The planes of `calm_sums`: the calm share, Y's and E's energies there, and the coarsest e anywhere.
    SHARE = 0
    AROUND = 1
    USUAL = AROUND + LEVELS
    EDGES = USUAL + LEVELS
    SUMS = EDGES + 1
    # The planes of `ground_around`: the weighted s, the artefacts' energy, the flatness, b, and √λ.
    TEXTURE = 0
    ARTEFACTS = LEVELS
    FLATNESS = 2 * LEVELS
    RETURNED = FLATNESS + 1
    DEVIATION = RETURNED + LEVELS - 1
    GROUND = DEVIATION + 1

ctypedef struct Numbers:
    float[3] activity_weight, max_energy, snr_by_chance, artefact_slope, artefact_floor, artefact_on_texture
    float[3] max_share, texture_weight, half_energy
    float[2] parent_weight, parent_texture_weight, residual_weight
    float[1] level_margin, half_snr, half_calm_share, half_edge_energy, residual_max_level, threshold_factor


cdef inline float falling(float ratio) noexcept nogil:
    """A weight that is 1 at a ratio of 0, and a half at a ratio of 1."""
    return <float> 1 / (<float> 1 + ratio * ratio)


cdef inline float at_most(float value, float most) noexcept nogil:
    return value if value < most else most


cdef inline float positive(float value) noexcept nogil:
    return value if value > 0 else 0


def calm_sums(const float[:, :, ::1] own, const float[:, :, ::1] noisy, Numbers tuned):
    """Sums the energies of the estimate and of the image over the calm cells of each wide square."""
    cdef const Routines *simd = active()
    cdef Py_ssize_t height = own.shape[1], width = own.shape[2], y, x, level, plane
    if own.shape[0] != LEVELS or np.shape(noisy) != np.shape(own):
        raise ValueError("the energies do not match")
    result = np.empty((SUMS, *grid_shape(height, width, WIDE)), np.float32)
    cdef float[:, :, ::1] sums = result
    cdef float[:, ::1] tall = np.zeros((SUMS + 2, width + WIDE), np.float32)
    cdef float *calm = &tall[SUMS, 0]
    cdef float *capped = &tall[SUMS + 1, 0]
    with nogil:
        for y in range(height):
            for x in range(width):
                calm[x] = falling(
                    tuned.activity_weight[0] * own[0, y, x]
                    + tuned.activity_weight[1] * own[1, y, x]
                    + tuned.activity_weight[2] * own[2, y, x]
                )
                calm[x] *= calm[x]
            simd.add_scaled(&tall[SHARE, 0], calm, 1, width)
            simd.add_scaled(&tall[EDGES, 0], &own[LEVELS - 1, y, 0], 1, width)
            for level in range(LEVELS):
                for x in range(width):
                    capped[x] = at_most(noisy[level, y, x], tuned.max_energy[level])
                simd.add_product(&tall[AROUND + level, 0], calm, capped, width)
                simd.add_product(&tall[USUAL + level, 0], calm, &own[level, y, 0], width)
            if y % WIDE == WIDE - 1 or y == height - 1:
                for plane in range(SUMS):
                    sum_across(&tall[plane, 0], sums.shape[2], WIDE, 1.0 / (WIDE * WIDE), &sums[plane, y // WIDE, 0])
                    memset(&tall[plane, 0], 0, width * sizeof(float))
    return result


def ground_around(const float[:, :, ::1] means, const float[:, ::1] noise_levels, Numbers tuned):
    """Describes the ground around each wide square, from the means of `calm_sums` there and λ."""
    cdef Py_ssize_t y, x, k
    if np.shape(means) != (SUMS, *np.shape(noise_levels)):
        raise ValueError("the grids do not match")
    result = np.empty((GROUND, means.shape[1], means.shape[2]), np.float32)
    cdef float[:, :, ::1] ground = result
    cdef float[LEVELS] snr
    cdef float share, level, chance, untextured, overstated, on_flat, on_texture
    with nogil:
        for y in range(means.shape[1]):
            for x in range(means.shape[2]):
                share, level = means[SHARE, y, x], noise_levels[y, x]
                chance = 1 / sqrtf(share + <float> 0.01)
                for k in range(LEVELS):
                    snr[k] = positive(means[AROUND + k, y, x] / level - 1 - tuned.snr_by_chance[k] * chance)
                untextured = falling(tuned.half_calm_share[0] / share)
                untextured *= falling((snr[0] + snr[1] + snr[2]) / tuned.half_snr[0])
                for k in range(LEVELS):
                    on_flat = tuned.artefact_slope[k] * means[USUAL + k, y, x] + tuned.artefact_floor[k]
                    on_texture = tuned.artefact_on_texture[k] * level * level * level
                    ground[ARTEFACTS + k, y, x] = untextured * on_flat + (1 - untextured) * on_texture
                    ground[TEXTURE + k, y, x] = tuned.texture_weight[k] * snr[k]
                overstated = positive(1 - level / tuned.residual_max_level[0])
                for k in range(LEVELS - 1):
                    ground[TEXTURE + k, y, x] += tuned.parent_texture_weight[k] * snr[k + 1]
                    ground[RETURNED + k, y, x] = at_most(
                        tuned.residual_weight[k] * overstated * snr[k + 1] / (snr[k + 1] + tuned.half_snr[0]), 1
                    )
                ground[FLATNESS, y, x] = untextured * falling(means[EDGES, y, x] / tuned.half_edge_energy[0])
                ground[DEVIATION, y, x] = tuned.threshold_factor[0] * sqrtf(max(level / tuned.level_margin[0], 1))
    return result


def cell_gains(const float[:, :, ::1] own, const float[:, :, ::1] nearby, const float[:, :, ::1] ground, Numbers tuned):
    """Returns a for each cell, then its flatness, b and √λ. `nearby` is the sum of e over 3 x 3 cells."""
    cdef const Routines *simd = active()
    cdef int height = own.shape[1], width = own.shape[2], y, plane, level
    if own.shape[0] != LEVELS or np.shape(nearby) != np.shape(own) or ground.shape[0] != GROUND:
        raise ValueError("the grids do not match")
    cdef list planes = [Enlarged.to(simd, ground[plane], WIDE, height, width) for plane in range(GROUND)]
    result = np.empty((LEVELS + GROUND - FLATNESS, height, width), np.float32)
    cdef float[:, :, ::1] gains = result
    cdef float[:, ::1] rows = np.zeros((FLATNESS + 1, width), np.float32)
    cdef float *parent = &rows[FLATNESS, 0]
    cdef float *target
    cdef Blend row
    for y in range(height):
        for plane in range(GROUND):
            row = (<Enlarged> planes[plane]).row(y)
            target = &rows[plane, 0] if plane < FLATNESS else &gains[LEVELS + plane - FLATNESS, y, 0]
            simd.blend(row.upper, row.lower, row.share, width, target)
        for level in range(LEVELS - 1, -1, -1):
            keep_row(
                &own[level, y, 0], &nearby[level, y, 0], &rows[TEXTURE + level, 0], &rows[ARTEFACTS + level, 0],
                &gains[LEVELS, y, 0], tuned.max_share[level], tuned.parent_weight[level] if level < LEVELS - 1 else 0,
                tuned.half_energy[level], width, parent, &gains[level, y, 0],
            )
    return result


cdef void keep_row(
    const float *own, const float *nearby, const float *texture, const float *artefacts, const float *flatness,
    float max_share, float parent_weight, float half_energy, Py_ssize_t width, float *parent, float *kept,
) noexcept nogil:
    """Writes a for one row of one level. `parent` holds the coarser level's e / artefacts, and gets this one's."""
    cdef float strength, textured, odds
    cdef Py_ssize_t x
    # Unlike an outline, an artefact is seldom strong in several cells or at two levels.
    for x in range(width):
        kept[x] = at_most(own[x], max_share * nearby[x]) / artefacts[x]
    for x in range(width):
        strength = at_most(kept[x] + parent_weight * flatness[x] * parent[x], 1000)
        parent[x], kept[x] = kept[x], strength * strength
    for x in range(width):
        textured = texture[x] * own[x] / (own[x] + half_energy)
        odds = kept[x] * kept[x] + textured * textured
        kept[x] = odds / (<float> 1 + odds)
