#ifdef __x86_64__
#define LANES 16
#define TABLE nlb_avx512
#define NAME "avx512"
#define FEATURES "avx512f,avx2,fma"
#include "table.h"
#endif
