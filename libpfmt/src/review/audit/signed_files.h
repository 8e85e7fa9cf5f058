/* Finds the Sigstore bundles and Model Signing signatures of a download, and checks them. */
#ifndef PFMT_REVIEW_AUDIT_SIGNED_FILES_H
#define PFMT_REVIEW_AUDIT_SIGNED_FILES_H

#include "review/audit/subject.h"

/*
 * Lists the bundle of each file that must be signed. Anyone who can change a model can also delete
 * its signature, so a bundle is listed even if it is missing. `root` is the file or the folder for
 * which the files from `first` on were listed; an empty one stands for the top of a tree.
 */
PFMT_MUST_CHECK pfmt_status pfmt_audit_expect_signatures(pfmt_audit *audit, const char *root,
                                                         size_t first, pfmt_error *error);

/* Whether adding, changing or removing the file `name` can change the verdict on a bundle. */
bool pfmt_bundle_depends_on(const pfmt_audit *audit, const char *bundle, const char *name);

bool pfmt_is_expected_bundle(const pfmt_subject *subject);
bool pfmt_is_bundle_to_check(const pfmt_subject *subject);

/* Adds the finding for an expected bundle that does not exist. */
void pfmt_report_missing_bundle(const pfmt_subject *subject);

PFMT_MUST_CHECK pfmt_status pfmt_examine_signed_files(const pfmt_subject *subject);

#endif
