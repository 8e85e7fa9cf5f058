/* MLflow's model folders. */
#ifndef PFMT_REVIEW_AUDIT_MLFLOW_H
#define PFMT_REVIEW_AUDIT_MLFLOW_H

#include "review/audit/subject.h"

/* Whether a text file of this name tells MLflow what to import or load. */
bool pfmt_is_mlflow_name(const char *path);

PFMT_MUST_CHECK pfmt_status pfmt_examine_mlflow(const pfmt_subject *subject);

#endif
