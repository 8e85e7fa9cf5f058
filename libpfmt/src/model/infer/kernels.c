#define LANES 4
#define TILE_ROWS 4
#define KERNELS pfmt_infer_kernels_portable
#include "model/infer/kernels_body.h"

pfmt_infer_kernels pfmt_infer_kernels_for(pfmt_cpu_level level)
{
#ifdef __x86_64__
    if (level == PFMT_CPU_AVX512)
        return pfmt_infer_kernels_avx512();
    if (level == PFMT_CPU_AVX2)
        return pfmt_infer_kernels_avx2();
#endif
    (void)level;
    return pfmt_infer_kernels_portable();
}
