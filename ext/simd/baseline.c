/* SSE2 on x86-64, NEON on aarch64. Overriding the width tests wider code on a processor that lacks it. */
#ifndef NLB_BASELINE_LANES
#define NLB_BASELINE_LANES 4
#endif
#define LANES NLB_BASELINE_LANES
#define TABLE nlb_baseline
#define NAME "baseline"
#include "table.h"
