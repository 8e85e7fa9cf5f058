/* Moments by the calendar, in seconds since 1970. clock.h measures time that passes. */
#ifndef PFMT_CORE_BASE_MOMENT_H
#define PFMT_CORE_BASE_MOMENT_H

#include "core/base/bytes.h"
#include "core/base/error.h"

#include <pfmt/release.h>

#define PFMT_LAST_MOMENT 253402300799 /* the end of the year 9999 */

uint64_t pfmt_moment_now(void);

/* The moment at which a lifetime that starts now ends. For both, 0 stands for no end. */
PFMT_MUST_CHECK pfmt_status pfmt_moment_after(uint64_t *moment, uint64_t lifetime,
                                              pfmt_error *error);

static inline bool pfmt_has_expired(uint64_t expires)
{
    return expires != 0 && pfmt_moment_now() >= expires;
}

#endif
