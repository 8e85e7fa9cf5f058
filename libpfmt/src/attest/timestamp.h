/* Signed timestamps (RFC 3161). */
#ifndef PFMT_ATTEST_TIMESTAMP_H
#define PFMT_ATTEST_TIMESTAMP_H

#include "attest/trusted_root.h"

/* Gives the time at which one of the authorities saw `signature`. */
PFMT_MUST_CHECK pfmt_status pfmt_timestamp_verify(int64_t *time, pfmt_bytes response,
                                                  pfmt_bytes signature,
                                                  const pfmt_services *authorities,
                                                  pfmt_error *error);

#endif
