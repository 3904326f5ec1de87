/* Compiles every routine for the instruction set that the including file names. */
#include "vector.h"

#include "algebra.h"
#include "anscombe.h"
#include "cosine.h"
#include "means.h"
#include "rows.h"
#include "search.h"

const nlb_routines TABLE = {
    .name = NAME,
    .lanes = LANES,
    .distances = distances,
    .nearest = nearest,
    .mean = mean,
    .centre = centre,
    .gram = gram,
    .invert = invert,
    .multiply = multiply,
    .scatter = scatter,
    .scale_columns = scale_columns,
    .subtract_share = subtract_share,
    .add_scaled = add_scaled,
    .filter_blocks = filter_blocks,
    .interleave4 = interleave4,
    .drain4 = drain4,
    .stabilise = stabilise,
    .destabilise = destabilise,
    .add_product = add_product,
    .add_squared_gap = add_squared_gap,
    .decay = decay,
    .add_gradient = add_gradient,
};
