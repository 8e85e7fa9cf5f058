#include "core/base/cpu.h"

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#ifdef __x86_64__
#include <cpuid.h>

pfmt_cpu_level pfmt_cpu_detect(void)
{
    unsigned eax, ebx, ecx, edx;
    const bool has_f16c = __get_cpuid(1, &eax, &ebx, &ecx, &edx) && (ecx & bit_F16C);
    if (!has_f16c || !__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return PFMT_CPU_PORTABLE;
    if (!__builtin_cpu_supports("avx512f") || !__builtin_cpu_supports("avx512bw"))
        return PFMT_CPU_AVX2;
    return PFMT_CPU_AVX512;
}
#else
pfmt_cpu_level pfmt_cpu_detect(void)
{
    return PFMT_CPU_PORTABLE;
}
#endif

pfmt_status pfmt_cpu_choose(pfmt_cpu_level *level, pfmt_error *error)
{
    static const char *const names[] = {"portable", "avx2", "avx512"};
    const char *wanted = getenv("PFMT_CPU");
    *level = pfmt_cpu_detect();
    if (!wanted || !*wanted)
        return PFMT_OK;
    for (pfmt_cpu_level named = PFMT_CPU_PORTABLE; named <= PFMT_CPU_AVX512; named++) {
        if (strcmp(wanted, names[named]) == 0) {
            *level = named < *level ? named : *level;
            return PFMT_OK;
        }
    }
    return pfmt_fail_hint(error, PFMT_ERR_USAGE, "set it to portable, avx2 or avx512, or unset it",
                          "PFMT_CPU is \"%s\"", wanted);
}
