/* Compiles every routine for the instruction set that the including file names. */
#include "vector.h"

#include "algebra.h"
#include "anscombe.h"
#include "cosine.h"
#include "extremes.h"
#include "inverse.h"
#include "lanes.h"
#include "means.h"
#include "patches.h"
#include "residual.h"
#include "rows.h"
#include "screen.h"
#include "search.h"

#include "blocks.h"
#include "cells.h"
#include "lattice.h"

const nlb_routines TABLE = {
    .name = NAME,
    .lanes = LANES,
#ifdef NARROWER
    .narrower = &NARROWER,
#endif
    .measure = measure,
    .choose_nearest = choose_nearest,
    .next_unmasked = next_unmasked,
    .gather = gather,
    .gather_about = gather_about,
    .covariance = covariance,
    .invert = invert,
    .multiply = multiply,
    .scatter = scatter,
    .reciprocal_weights = reciprocal_weights,
    .subtract_product = subtract_product,
    .subtract_product_of_four = subtract_product_of_four,
    .interleave_four = interleave_four,
    .add_scaled = add_scaled,
    .subtract = subtract,
    .sum_of_three = sum_of_three,
    .weighted_sum = weighted_sum,
    .blend = blend,
    .add_extremes = add_extremes,
    .mark_strays = mark_strays,
    .describe_blocks = describe_blocks,
    .survey_blocks = survey_blocks,
    .mean_of_rows = mean_of_rows,
    .even_row = even_row,
    .to_lanes = to_lanes,
    .from_lanes = from_lanes,
    .filter_blocks = filter_blocks,
    .filter_cells = filter_cells,
    .filter_lattice = filter_lattice,
    .divide_pairs = divide_pairs,
    .halve = halve,
    .spread = spread,
    .split_row = split_row,
    .merge_row = merge_row,
    .take_residual = take_residual,
    .sum_shorts = sum_shorts,
    .transpose_shorts = transpose_shorts,
    .next_beyond = next_beyond,
    .stabilise = stabilise,
    .destabilise = destabilise,
    .add_product = add_product,
    .add_squared_gap = add_squared_gap,
    .decay = decay,
    .add_gradient = add_gradient,
};
