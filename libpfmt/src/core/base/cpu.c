#include "core/base/cpu.h"

#include <stdlib.h>

#define NO_SHA ",no-sha"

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

bool pfmt_cpu_detect_sha(void)
{
    unsigned eax, ebx, ecx, edx;
    return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ebx & bit_SHA);
}
#else
pfmt_cpu_level pfmt_cpu_detect(void)
{
    return PFMT_CPU_PORTABLE;
}

bool pfmt_cpu_detect_sha(void)
{
    return false;
}
#endif

pfmt_status pfmt_cpu_choose(pfmt_cpu_level *level, bool *has_sha, pfmt_error *error)
{
    static const char *const names[] = {"portable", "avx2", "avx512"};
    const char *wanted = getenv("PFMT_CPU");
    *level = pfmt_cpu_detect();
    *has_sha = pfmt_cpu_detect_sha();
    if (!wanted || !*wanted)
        return PFMT_OK;
    pfmt_bytes name = pfmt_bytes_of(wanted);
    if (pfmt_ends_with(wanted, NO_SHA)) {
        name.size -= strlen(NO_SHA);
        *has_sha = false;
    }
    for (pfmt_cpu_level named = PFMT_CPU_PORTABLE; named <= PFMT_CPU_AVX512; named++) {
        if (pfmt_bytes_equal(name, names[named])) {
            *level = named < *level ? named : *level;
            return PFMT_OK;
        }
    }
    return pfmt_fail_hint(error, PFMT_ERR_USAGE, "set it to portable, avx2 or avx512, or unset it",
                          "PFMT_CPU is \"%s\"", wanted);
}
