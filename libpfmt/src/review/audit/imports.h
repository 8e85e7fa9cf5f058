/* Classifies a pickle's imports as safe, allowed, unknown or dangerous. */
#ifndef PFMT_REVIEW_AUDIT_IMPORTS_H
#define PFMT_REVIEW_AUDIT_IMPORTS_H

#include "model/formats/pickle/pickle_scan.h"
#include "model/rules/rules.h"

/*
 * `scan` is the pickle that has the import, or NULL for a config. `allowed` is a policy's
 * "audit.allow_imports", or NULL. A dangerous import gets a `reason`, and so does one that is
 * unknown only because of how it is used.
 */
pfmt_import_class pfmt_import_classify(const char **reason, const pfmt_pickle_import *import,
                                       const pfmt_pickle_scan *scan, const json_t *allowed);

#endif
