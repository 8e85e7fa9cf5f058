#define LANES 8
#define TILE_ROWS 4
#define KERNELS pfmt_infer_kernels_avx2
#include "model/infer/kernels_body.h"
