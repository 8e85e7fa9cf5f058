/* Durations as people type them, and moments as they read them. */
#include "core/base/moment.h"

#include <stdlib.h>
#include <time.h>

#define HOUR ((uint64_t)3600)
#define MAX_DURATION (HOUR * 24 * 36525)

uint64_t pfmt_moment_now(void)
{
    return (uint64_t)time(NULL);
}

pfmt_status pfmt_moment_after(uint64_t *moment, uint64_t lifetime, pfmt_error *error)
{
    if (lifetime > MAX_DURATION)
        return pfmt_fail(error, PFMT_ERR_USAGE, "a lifetime can be at most 100 years");
    *moment = lifetime ? pfmt_moment_now() + lifetime : 0;
    return PFMT_OK;
}

pfmt_status pfmt_parse_duration(uint64_t *seconds, const char *text, pfmt_error *error)
{
    static const char letters[] = "smhdw";
    static const uint64_t units[] = {1, 60, HOUR, 24 * HOUR, 24 * HOUR * 7};
    const char *rest = text;
    *seconds = 0;
    do {
        const size_t digits = strspn(rest, "0123456789");
        const char *letter = rest[digits] ? strchr(letters, rest[digits]) : NULL;
        if (digits == 0 || !letter)
            return pfmt_fail(error, PFMT_ERR_USAGE,
                             "a duration is like 30s, 15m, 12h or 7d, and not \"%.100s\"", text);
        *seconds += pfmt_min(strtoull(rest, NULL, 10), MAX_DURATION + 1) * units[letter - letters];
        if (*seconds > MAX_DURATION)
            return pfmt_fail(error, PFMT_ERR_USAGE, "a duration can be at most 100 years");
        rest += digits + 1;
    } while (*rest);
    return PFMT_OK;
}

pfmt_moment_text pfmt_describe_moment(uint64_t moment)
{
    pfmt_moment_text result = {""};
    const time_t seconds = (time_t)pfmt_min(moment, PFMT_LAST_MOMENT);
    struct tm parts;
    strftime(result.text, sizeof result.text, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&seconds, &parts));
    return result;
}
