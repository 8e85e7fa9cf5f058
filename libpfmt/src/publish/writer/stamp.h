/* Puts a release number, labels and an expiry into a manifest. */
#ifndef PFMT_PUBLISH_WRITER_STAMP_H
#define PFMT_PUBLISH_WRITER_STAMP_H

#include "core/container/manifest.h"
#include "core/trust/policy.h"

#include <pfmt/release.h>

/* `stamp` may be NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_stamp_apply(pfmt_manifest *manifest, const pfmt_stamp *stamp,
                                             pfmt_error *error);

/*
 * Takes what the stamp has not set from a file that is signed again. Fails if the release would
 * fall, unless `force` is set.
 */
PFMT_MUST_CHECK pfmt_status pfmt_stamp_inherit(pfmt_manifest *manifest, const pfmt_manifest *old,
                                               bool force, pfmt_error *error);

/*
 * The rules that a signer's own file need not meet to be signed again with this stamp. The result
 * has a new id, so it needs new approvals in any case.
 */
pfmt_waiver pfmt_stamp_waiver(const pfmt_stamp *stamp);

#endif
