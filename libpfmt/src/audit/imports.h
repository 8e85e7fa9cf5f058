/* What it means that a pickle imports a name. */
#ifndef PFMT_AUDIT_IMPORTS_H
#define PFMT_AUDIT_IMPORTS_H

#include "checkpoint/pickle_scan.h"

#include <pfmt/audit.h>

/* `allowed` is a policy's "audit.allow_imports", or NULL. A dangerous import gets a `reason`. */
pfmt_import_class pfmt_import_judge(const char **reason, const pfmt_pickle_import *import,
                                    const json_t *allowed);

#endif
