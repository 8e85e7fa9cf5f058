#define LANES 16
#define TILE_ROWS 8
#define KERNELS pfmt_infer_kernels_avx512
#include "model/infer/kernels_body.h"
