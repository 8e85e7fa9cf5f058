/* Classifies a pickle's imports as safe, allowed, unknown or dangerous. */
#ifndef PFMT_REVIEW_AUDIT_IMPORTS_H
#define PFMT_REVIEW_AUDIT_IMPORTS_H

#include "model/formats/pickle_scan.h"

#include <pfmt/audit.h>

/* `allowed` is a policy's "audit.allow_imports", or NULL. A dangerous import gets a `reason`. */
pfmt_import_class pfmt_import_classify(const char **reason, const pfmt_pickle_import *import,
                                       const json_t *allowed);

/* Whether the import is getattr, and the pickle uses it only to name constants of safe classes. */
bool pfmt_is_harmless_getattr(const pfmt_pickle_scan *scan, const pfmt_pickle_import *import);

#endif
